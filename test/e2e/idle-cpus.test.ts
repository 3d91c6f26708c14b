// These need CPUs that nothing else uses, so they run after the other native suites.
import { describe, expect, test } from 'vitest';
import { root } from '../support/project.js';
import { bash } from '../support/shell.js';
import { B, BOTH, run } from '../support/two-cores.js';
import { lacksWorkloads } from '../support/workloads.js';

describe.skipIf(B === undefined || lacksWorkloads('idle CPUs', 'mpirun.mpich', 'mpirun.openmpi'))(
  'idle CPUs',
  () => {
    test.each(['dino run -- mpirun.openmpi -n 1', 'mpirun.openmpi -n 1 dino run --'])(
      'under %s a rank of two threads is not left on one core',
      (form) => {
        const { ends, stderr } = run(`OMP_NUM_THREADS=2 ${form} start 3`);
        expect(ends, stderr).toEqual([`rank 0 ends with 2 threads on ${BOTH}`]);
        expect(stderr).toMatch(/problem: mpirun had bound .*\n.*action: gave 1 rank more CPUs/);
      },
    );

    test('a share whose threads wait is widened, while the other rank sleeps', () => {
      const wait = `exec xz -T4 -c /dev/urandom >/dev/null & until grep -q "Cpus_allowed_list:.${BOTH}" /proc/$!/status; do sleep 0.1; done; kill $!`;
      const app = `#!/usr/bin/python3
import os, time
if os.environ['PMI_RANK'] == '0': os.system('''${wait}; : >done''')
while not os.path.exists('done'): time.sleep(0.1)`;
      const { stderr } = run('mpirun.mpich -n 2 dino run --placement shares -- ./app.py', { 'app.py': app });
      expect(stderr).toContain('gave 1 rank more CPUs');
    });

    test('two jobs that Open MPI bound to the same core end on different ones', () => {
      const app = `#!/usr/bin/python3
import os, sys
def cpu_of(pid): return open(f'/proc/{pid}/stat').read().rsplit(')')[-1].split()[36]
os.symlink(str(os.getpid()), sys.argv[1])
while not os.path.exists('apart'):
    if os.path.islink(sys.argv[2]) and cpu_of(os.readlink(sys.argv[2])) != cpu_of('self'): open('apart', 'w')`;
      const job = (own: string, other: string) =>
        `mkdir tmp-${own}; TMPDIR=$PWD/tmp-${own} OMP_NUM_THREADS=1 dino run -- mpirun.openmpi -n 1 ./app.py ${own} ${other} &`;
      expect(run(`${job('a', 'b')} ${job('b', 'a')} wait`, { 'app.py': app }).stderr).toContain(
        'waited for a CPU',
      );
    });
  },
);

test('the bundled demo shows what dino saw', () => {
  const { stderr, status } = bash(`dino run -v --no-counters -- node ${root}/test/demo/job.mjs`);
  expect([status, stderr]).toEqual([
    0,
    expect.stringMatching(/4 busy threads[^]*2 devils \(streamer x2\)[^]*2 turtles \(spinner x2\)/),
  ]);
});
