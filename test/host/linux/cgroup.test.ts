import { describe, expect, test } from 'vitest';
import { findCgroupDirectory, processesUnder, readCpuset } from '../../../src/host/linux/cgroup.js';
import { parseBusySeconds } from '../../../src/host/linux/cpu-times.js';
import { identifyStep, isConfined } from '../../../src/host/linux/slurm-step.js';
import { scratch } from '../../support/shell.js';

const V2 = '0::/system.slice/n1_slurmstepd.scope/job_12/step_3/user/task_0';
const V1 =
  '7:memory:/slurm/uid_9/job_12/step_batch/task_0\n4:cpu,cpuset:/slurm/uid_9/job_12/step_batch\n0::/system.slice';
const MOUNTS = [
  '25 1 0:22 / /sys rw shared:2 - sysfs sysfs rw',
  '31 25 0:27 / /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory',
  '32 25 0:28 / /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpu,cpuset',
  '33 25 0:29 / /sys/fs/cgroup/unified rw shared:4 master:1 - cgroup2 cgroup2 rw,nsdelegate',
].join('\n');

test.each([
  [V2, MOUNTS, '/sys/fs/cgroup/unified/system.slice/n1_slurmstepd.scope/job_12/step_3/user/task_0'],
  [V1, MOUNTS, '/sys/fs/cgroup/cpuset/slurm/uid_9/job_12/step_batch'],
  [
    '0::/docker/abc/inner',
    '9 1 0:2 /docker/abc /sys/fs/cgroup ro - cgroup2 cgroup rw',
    '/sys/fs/cgroup/inner',
  ],
  ['0::/elsewhere', '9 1 0:2 /docker/abc /sys/fs/cgroup ro - cgroup2 cgroup rw', undefined],
  ['', MOUNTS, undefined],
])('the cpuset of %j', (memberships, mounts, directory) =>
  expect(findCgroupDirectory('cpuset', memberships, mounts)).toBe(directory),
);

test.each([
  ['version 2', V2, {}, '12.3'],
  [
    'version 1, with the variables of the step that submitted it',
    V1,
    { SLURM_JOB_ID: '12', SLURM_STEP_ID: '0' },
    '12.batch',
  ],
  [
    'an opaque job directory',
    '0::/system.slice/slurmstepd.scope/sEKNKTV3WPV500/step_4/user/task_1',
    { SLURM_JOB_ID: '77' },
    '77.4',
  ],
  ['no cgroups', '0::/system.slice/slurmd.service', { SLURM_JOB_ID: '77', SLURM_STEP_ID: '2' }, '77.2'],
  ["salloc's shell", '', { SLURM_JOB_ID: '77', SLURM_STEP_ID: '4294967290' }, '77.batch'],
])('the step under %s', (_, memberships, variables: Record<string, string>, expected) => {
  const { job, step } = identifyStep(memberships, (name) => variables[name]);
  expect(`${job}.${step}`).toBe(expected);
});

describe('a tree of cgroups', () => {
  const tree = (files: Record<string, string>) =>
    scratch({
      'cgroup.procs': '1',
      'cpuset.cpus.effective': '0-7',
      'cpuset.mems.effective': '0-3',
      'job_1/cgroup.procs': '',
      'job_1/step_0/cgroup.procs': '',
      'job_1/step_0/user/cgroup.procs': '20\n21\n',
      'job_1/step_1/cgroup.procs': '30\n',
      ...files,
    });

  test('the nearest cpuset counts, in either version, and none once the cgroup has gone', () => {
    const dir = tree({
      'job_1/step_0/cpuset.effective_cpus': '2-3',
      'job_1/step_0/cpuset.effective_mems': '1',
    });
    expect(readCpuset(`${dir}/job_1/step_0/user`)).toEqual({ cpus: [2, 3], memoryNodes: [1] });
    expect(readCpuset(`${dir}/job_1/step_1`)?.cpus).toHaveLength(8);
    expect(readCpuset(`${dir}/job_1/step_2`)).toBeUndefined();
    expect(processesUnder(`${dir}/job_1`).sort()).toEqual([20, 21, 30]);
  });

  test("a cpuset above the job is the host's, and says nothing of the allocation", () => {
    expect(isConfined(`${tree({ 'cpuset.cpus': '0-7', 'job_1/cpuset.cpus': '' })}/job_1/step_0/user`)).toBe(
      false,
    );
    expect(isConfined(`${tree({ 'job_1/cpuset.cpus': '0-3' })}/job_1/step_0/user`)).toBe(true);
  });
});

test('busy time leaves out idle time, interrupts and what the hypervisor took', () => {
  const stat =
    'cpu  9 9 9 9 9 9 9 9 0 0\ncpu0 1 1 1 500 100 20 30 50 0 0\ncpu2 0 0 0 1000 0 0 0 0 0 0\nintr 1 2';
  expect([...parseBusySeconds(stat, 10)]).toEqual([
    [0, 3],
    [2, 0],
  ]);
});
