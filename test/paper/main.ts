// `npm run paper [-- PART...]`: runs the paper's experiments on the model, and rewrites the tables and plots of docs/evaluation.md.
import { completion, windowSize } from './completion.js';
import { farShare } from './far-share.js';
import { fit } from './fit.js';
import { footprint } from './footprint.js';
import { optimum } from './optimum.js';
import { realSize } from './real-size.js';
import { savedAccesses } from './saved-accesses.js';
import { constants, traffic } from './traffic.js';

const PARTS = {
  completion,
  'window-size': windowSize,
  'saved-accesses': savedAccesses,
  optimum,
  footprint,
  opteron: traffic('opteron'),
  epyc: traffic('epyc'),
  rome: traffic('rome'),
  'real-size': realSize,
  fit,
  constants,
  'far-share': farShare,
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = wanted.find((name) => !(name in PARTS));
if (unknown) {
  console.error(`There is no part "${unknown}". Choose from: ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}
for (const name of wanted) await PARTS[name as keyof typeof PARTS]();
