// `npm run bench [-- PART...]`: what dino itself costs. docs/performance.md has the method and the figures.
import { execFileSync } from 'node:child_process';
import { alignColumns } from '../../src/report/table.js';
import { root } from '../support/project.js';
import { decision } from './cost/decision.js';
import { sampling } from './cost/sampling.js';
import { probes } from './cost/probes.js';
import { churn, hpcc, stream } from './cost/slowdown.js';
import { startUp } from './cost/start-up.js';
import { supervision } from './cost/supervision.js';
import { week } from './cost/week.js';

const PARTS = {
  'start-up': startUp,
  supervision,
  decision,
  week,
  churn,
  stream,
  probes,
  sampling,
  hpcc,
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = wanted.find((name) => !(name in PARTS));
if (unknown) {
  console.error(`There is no part "${unknown}". Choose from: ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}
execFileSync('make', ['-s', '-C', `${root}/test/workloads`]);
for (const name of wanted)
  console.log(`\n${name}\n${alignColumns(await PARTS[name as keyof typeof PARTS]()).join('\n')}`);
