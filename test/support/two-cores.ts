// Runs real launchers on two cores of this machine.
import { expect } from 'vitest';
import { readAllocation } from '../../src/host/linux/allocation.js';
import { readTopology } from '../../src/host/linux/sysfs.js';
import { formatList } from '../../src/host/topology/cpu-set.js';
import { describeMachine } from '../../src/host/topology/machine.js';
import { bash, ENDLESS_INPUT, scratch } from './shell.js';

export const [A, B] = describeMachine(readTopology(), readAllocation(process.pid)).domains[0]!.cores.map(
  ([cpu]) => cpu!,
);
export const BOTH = formatList([A!, B ?? A!]);

export function run(script: string, files: Record<string, string> = {}) {
  const { stdout, stderr, status } = bash(
    `${ENDLESS_INPUT}; taskset -pc ${BOTH} $$ >/dev/null; chmod +x ./* 2>/dev/null\n${script}`,
    scratch(files),
    { OMPI_ALLOW_RUN_AS_ROOT: '1', OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1' },
  );
  expect(status, stderr).toBe(0);
  const lines = stdout.trim().split('\n');
  return { lines: lines.toSorted(), ends: lines.filter((line) => line.includes(' ends ')).sort(), stderr };
}
