import type { LabOptions } from '../lab/lab.js';
import { unpackedDir } from '../lab/systems.js';
import { quote } from '../support/project.js';

export interface Contender extends LabOptions {
  title: string;
  /** What the job's command is given to. */
  prefix?: string;
  /** Whether each thread is bound to a core by hand, evenly, with no knowledge of which are hungry. */
  binds?: boolean;
  /** How long a job runs under it, unless the job settles sooner. */
  seconds?: number;
}

const NUMAD_SCAN_SECONDS = 5;
// These do all that they do when the memory is first touched.
const STATIC = { seconds: 14 };

export const CONTENDERS = {
  linux: { title: 'Plain Linux', ...STATIC },
  kernel: { title: "Kernel's balancing", balancing: true },
  numad: {
    title: 'numad',
    setup: `${quote(`${unpackedDir}/numad/usr/bin/numad`)} -i ${NUMAD_SCAN_SECONDS}:${NUMAD_SCAN_SECONDS}`,
    seconds: 6 * NUMAD_SCAN_SECONDS + 2,
  },
  interleave: { title: 'Interleave', prefix: 'numactl --interleave=all', ...STATIC },
  expert: { title: "Expert's binding", binds: true, ...STATIC },
  dino: { title: 'dino', prefix: 'dino run --', balancing: true },
  launcher: { title: 'dino, from the launcher', prefix: 'dino run --placement launcher --', balancing: true },
  traffic: { title: 'traffic', prefix: 'dino run --policy traffic --', balancing: true },
  'no-perf': { title: 'dino, no perf', prefix: 'dino run --', balancing: true, perf: false },
  'dino-alone': { title: 'dino alone', prefix: 'dino run --', seconds: 60 },
  'no-balancing': { title: 'dino, no balancing', prefix: 'dino run --' },
  neither: { title: 'dino, neither', prefix: 'dino run --', perf: false },
  'traffic-alone': { title: 'traffic alone', prefix: 'dino run --policy traffic --' },
} satisfies Record<string, Contender>;

export type ContenderName = keyof typeof CONTENDERS;
