import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readOptions, settingsIn } from '../../../src/host/shares/launcher-options.js';
import { countOnNode, DIALECTS } from '../../../src/host/shares/launchers.js';
import {
  bindingAmong,
  bindingInOpenMpiFiles,
  bindingInVariables,
  mayUseGpu,
  threadBindingIn,
  threadCountIn,
} from '../../../src/host/linux/ranks/explicit-settings.js';
import { kindsIn } from '../../../src/host/linux/ranks/read-rank.js';
import { mayBindItself } from '../../../src/host/linux/ranks/scripts.js';
import { toVariables } from '../../../src/util/saved-environment.js';
import { scratch } from '../../support/shell.js';

const variablesIn = (text: string) => toVariables(text.split(' '));

test("SLURM's counts of tasks give each node its own", () => {
  const run = fc.tuple(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: 12 }));
  fc.assert(
    fc.property(fc.array(run, { minLength: 1, maxLength: 5 }), (runs) => {
      const text = runs.map(([count, times]) => (times > 1 ? `${count}(x${times})` : count)).join();
      const counts = [...runs.flatMap(([count, times]) => Array<number>(times).fill(count)), NaN];
      expect(counts.map((_, node) => countOnNode(text, node))).toEqual(counts);
    }),
  );
});

test.each([
  ['--bind-to none', '--bind-to'],
  ['-bind-to core:2', '-bind-to'],
  ['--map-by slot:PE=4', '--map-by'],
  ['--map-by=numa', '--map-by'],
  ['--mca hwloc_base_binding_policy core', 'hwloc_base_binding_policy'],
  ['-genv I_MPI_PIN_DOMAIN=omp', 'I_MPI_PIN_DOMAIN'],
  ['--cpu-bind=cores', '--cpu-bind'],
  ['--rankfile ranks', '--rankfile'],
  ['--map-by node', undefined],
  ['--map-by ppr:4:node:oversubscribe', undefined],
  ['-n 4 --report-bindings', undefined],
  ['-n 4 ./app --bind-to core', undefined],
])('among words, %s is the binding %s', (words, flag) => {
  const { syntax } = DIALECTS[words.startsWith('-genv') ? 'intel-mpi' : 'openmpi'];
  expect(bindingAmong(settingsIn(readOptions(words.split(' '), syntax)))).toBe(flag);
});

test.each([
  ['OMPI_MCA_hwloc_base_binding_policy=none', true],
  ['PRTE_MCA_rmaps_default_mapping_policy=numa', true],
  ['PRTE_MCA_bindto=core', true],
  ['PRTE_MCA_mapby=numa', true],
  ['PRTE_MCA_mapby=node', false],
  ['HYDRA_BINDING=core', true],
  ['I_MPI_PIN=0', true],
  ['I_MPI_PIN_INFO=0,1', false],
])('%s is a binding: %s', (text, isBinding) =>
  expect(bindingInVariables(variablesIn(text)) !== undefined).toBe(isBinding),
);

test("a binding in the user's Open MPI file counts, unless it is a comment", () => {
  const found = (text: string) =>
    bindingInOpenMpiFiles({ HOME: scratch({ '.openmpi/mca-params.conf': text }) });
  expect(
    ['btl=self\r\n hwloc_base_binding_policy = core\r\n', '# hwloc_base_binding_policy=core'].map(found),
  ).toEqual(['hwloc_base_binding_policy', undefined]);
});

test.each([
  ['OMP_PLACES={0},{1}', 'OMP_PLACES'],
  ['GOMP_CPU_AFFINITY=0-3', 'GOMP_CPU_AFFINITY'],
  ['OMP_PLACES=cores(4) OMP_PROC_BIND=spread KMP_AFFINITY=compact', undefined],
])('in %s, threads get CPUs by number from %s', (text, name) =>
  expect(threadBindingIn(variablesIn(text))).toBe(name),
);

test.each([
  ['OMP_NUM_THREADS=4,2', 4],
  ['OMP_NUM_THREADS=1 MKL_NUM_THREADS=8', 8],
  ['OMP_NUM_THREADS=1', 1],
  ['OPENBLAS_NUM_THREADS=1', undefined],
  ['OMP_NUM_THREADS=0', undefined],
  ['OMP_NUM_THREADS=many', undefined],
])('%s is a thread count of %s', (text, count) =>
  expect(threadCountIn(variablesIn(text))?.count).toBe(count),
);

test.each([
  ['CUDA_VISIBLE_DEVICES=1', true],
  ['SLURM_JOB_ID=1 SLURM_STEP_GPUS=0', true],
  ['CUDA_VISIBLE_DEVICES=', false],
  ['SLURM_JOB_ID=1', false],
])('with %s a rank may use a GPU: %s', (text, may) => expect(mayUseGpu(variablesIn(text))).toBe(may));

test.each([
  ['./wrapper app', true],
  ['env A=1 wrapper', true],
  ['./no-first-line', true],
  ['sh -c app', true],
  ['numactl -l ./binary', true],
  ['python3 binds.py', true],
  ['python3 plain.py', false],
  ['./binary input fifo', false],
])('%s may bind itself: %s', (command, may) => {
  const programs = {
    wrapper: '#!/usr/bin/env bash\n',
    'no-first-line': 'exec app\n',
    binary: '\x7fELF\0taskset',
  };
  const dir = scratch({
    ...programs,
    'binds.py': 'run("numactl -C 1 app")',
    'plain.py': 'pass',
    input: 'taskset',
  });
  for (const name of Object.keys(programs)) chmodSync(`${dir}/${name}`, 0o755);
  execFileSync('mkfifo', ['-m', '755', `${dir}/fifo`]);
  expect(mayBindItself(command.split(' '), dir, dir)).toBe(may);
});

test('a binding counts in a file that mca_base_param_files names', () => {
  const dir = scratch({ 'a.conf': 'btl=self', 'b.conf': 'bindto = core' });
  expect(bindingInOpenMpiFiles({ OMPI_MCA_mca_base_param_files: `${dir}/a.conf,${dir}/b.conf` })).toBe(
    'bindto',
  );
});

test("under torchrun's --virtual-local-rank, the rank in the job tells the ranks of a host apart", () => {
  const variables = variablesIn('TORCHELASTIC_RUN_ID=a RANK=5 LOCAL_RANK=0 LOCAL_WORLD_SIZE=4');
  expect(kindsIn(variables)[0]!.localRank(variables)).toBe(1);
});

test('Flux tasks on several hosts are not counted by dividing', () =>
  expect(kindsIn(variablesIn('FLUX_TASK_LOCAL_ID=0 FLUX_JOB_SIZE=4 FLUX_JOB_NNODES=2'))).toEqual([]));
