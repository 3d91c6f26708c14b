// `npm run bench [-- PART...]`: what dino costs and saves on this machine. It writes its tables into the manual.
import { execFileSync } from 'node:child_process';
import { printTable, writeTable } from '../docs/figures.js';
import { root } from '../support/project.js';
import { bindings } from './cost/bindings.js';
import { decision } from './cost/decision.js';
import { profileAgreement, profileCost } from './cost/profile.js';
import { commands } from './cost/commands.js';
import { sampling } from './cost/sampling.js';
import { probes } from './cost/probes.js';
import { churn, hpcc, stream } from './cost/slowdown.js';
import { spinning } from './cost/spinning.js';
import { startUp } from './cost/start-up.js';
import { supervision } from './cost/supervision.js';
import { week } from './cost/week.js';

const PARTS = {
  bindings,
  spinning,
  'start-up': startUp,
  supervision,
  decision,
  week,
  commands,
  churn,
  stream,
  probes,
  sampling,
  'profile-cost': profileCost,
  'profile-agreement': profileAgreement,
  hpcc,
};

const ONLY_PRINTED = [
  'spinning',
  'decision',
  'week',
  'profile-cost',
  'profile-agreement',
  'churn',
  'probes',
  'sampling',
];

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = wanted.find((name) => !(name in PARTS));
if (unknown) {
  console.error(`There is no part "${unknown}". Choose from: ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}
execFileSync('make', ['-s', '-C', `${root}/test/workloads`]);
for (const name of wanted) {
  const rows = await PARTS[name as keyof typeof PARTS]();
  if (process.env.ROWS || ONLY_PRINTED.includes(name)) printTable(name, rows);
  else await writeTable(name, rows, 'measured', name === 'bindings' ? 'README.md' : undefined);
}
