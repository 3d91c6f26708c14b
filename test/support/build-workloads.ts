import { spawnSync } from 'node:child_process';
import { root } from './project.js';

/** Before suites that run at the same time, which would each build them. A suite says so if a tool is missing. */
export default function buildWorkloads() {
  const others = ['mpi-sum.mpich', 'mpi-sum.openmpi', 'grid.debug', 'heat', 'heat.debug'];
  spawnSync('make', [
    '-skj2',
    '-C',
    `${root}/test/workloads`,
    'all',
    ...others.map((name) => `build/${name}`),
  ]);
}
