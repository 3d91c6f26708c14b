import { describe, expect, test } from 'vitest';
import { unpackedDir } from '../systems.js';
import { quote, root } from '../../support/project.js';
import {
  AFTERMATH,
  asUser,
  attach,
  ATTACHED,
  CLUSTER,
  expectPlacedOnBothHosts,
  lacksCluster,
  onBothHosts,
  OWN_PROLOG,
  withSiteConfig,
} from '../slurm.js';
import { FILL_360_MIB } from '../streams.js';
import { stepsForSuite } from '../suite.js';

const task = (script: string) => `/bin/bash -c ${quote(`. ${quote(root)}/test/lab/helpers.sh; ${script}`)}`;
/** SLURM enforces --mem only where memory is a resource that it deals out. */
const LIMIT_MEMORY = `. ${quote(root)}/test/lab/helpers.sh
  sed -i 's/=CR_Core$/=CR_Core_Memory/' /etc/slurm/slurm.conf
  daemons="$(</run/slurmd-lab.pid) $(pgrep -x slurmctld)"
  have_ended() { for pid in $daemons; do [ ! -e /proc/$pid/exe ] || return; done; }
  kill $daemons; await have_ended; slurmctld; slurmd -N lab; await srun --mem=100M true`;
const UNTIL_WARNED = task('await test -s /home/lab/words');

describe.skipIf(lacksCluster('more of SLURM in the lab'))('more of SLURM in the lab', () => {
  const output = stepsForSuite(
    {
      srunUnsure: asUser(
        `dino run --quiet -- srun ${UNTIL_WARNED} 2>words; echo "status $?" >>words; cat words`,
      ),
      srunWithFlags: withSiteConfig(
        'slurm: { on-every-node: true }',
        asUser(`${OWN_PROLOG}
        dino run --record run.jsonl -- srun --export=NONE --task-prolog "$PWD/prolog" ${task('await_more_lines run.jsonl 8')}
        echo "status $?"`),
      ),
      variables: asUser('DINO_POLICY=dino srun $half packed-rank 4 & spread; end; cat dino-*.txt'),
      brokenConfig: withSiteConfig(
        'slurm: [',
        asUser('srun --comment=dino echo ran; await queue_is_empty; cat dino-*.txt'),
      ),
      attachCgroup: attach(`--cgroup "$(sed 's|^0::||; s|/step_.*||' /proc/$task/cgroup)"`),
      attachPid: asUser(`
        mpirun.mpich -n 4 -bind-to core packed-rank 4 &
        dino attach --pid $! & spread; end`),
      intel: `PATH=${unpackedDir}/intel-mpi/bin:$PATH ${onBothHosts('mpirun -hosts a,b -ppn 2 -n 4 -genv I_MPI_PIN_PROCESSOR_LIST 0,1')}`,
      mpich: onBothHosts('mpirun.mpich -hosts a:2,b:2 -n 4'),
      unreached: asUser(`
        dino run --quiet -- sh -c 'mpirun.mpich -hosts a -n 1 "$@"' - ${UNTIL_WARNED} 2>words
        echo "status $?" >>words; cat words`),
      // salloc's shell has a terminal, and every step inherits the variables that say so.
      interactive: asUser(`
        cat >typed <<'END'
echo "port \${SLURM_PTY_PORT:+set}"
srun -n 2 dino run -q -- sh -c 'echo "under $(cat /proc/$PPID/comm)"'
END
        SHELL=/bin/bash script -qec 'salloc -Q -n 2 srun --interactive --preserve-env --pty bash typed' /dev/null < <(sleep 280) | tr -d '\\r'`),
      heterogeneous: asUser(`
        salloc -Q -p pair -w a -n 4 : -p pair -w b -n 4 dino run -- srun -n 2 --whole packed-rank 2 : -n 2 --whole packed-rank 2 &
        spread; end`),
      inherited: asUser(`
        cat >outer <<'END'
show='echo "$0 \${SLURM_TASK_PROLOG:-no prolog}"'
sbatch -Q -W -p pair -w a -n 1 -o inner --wrap "srun sh -c '$show' submitted"; cat inner
srun -n 1 sh -c "$show; pgrep -cx 'dino supervisor'" own
PYXIS_CONTAINER_NAME=c srun -n 1 sh -c 'echo "$SLURM_DINO_UNMANAGED"'
END
        salloc -Q -n 2 dino run -q -- sh outer 2>/dev/null; await queue_is_empty`),
      limitMemory: LIMIT_MEMORY,
      overLimit: asUser(`srun --mem=100M sh -c 'timeout 60 stream 200; true' 2>&1; echo "status $?"`),
      memoryLimit: asUser(
        `srun --mem=400M -c 8 dino run -q -- ${FILL_360_MIB}; echo "status $?"; await queue_is_empty`,
      ),
      aftermath: AFTERMATH,
    },
    CLUSTER,
  );

  test('dino run -- srun keeps a task prolog that is given as a flag, even under --export=NONE', () =>
    expect(output.srunWithFlags).toMatch(
      /^own prolog\n[^]*left to one supervisor on each host\nstatus 0\n$/,
    ));

  test('where a node might lack dino, the tasks run unmanaged and dino gives the form that works', () =>
    expect(output.srunUnsure).toMatch(
      /^dino: srun's tasks run unmanaged: .*srun \.\.\. dino run -- \.\/app\nstatus 0\n$/,
    ));

  test('a variable opts a job in', () =>
    expect(output.variables).toMatch(/^spread\nstatus 0\ndino: host lab: /));

  test('with a broken site config the job runs, and its owner is told', () =>
    expect(output.brokenConfig).toMatch(
      /^ran\ndino: \/etc\/dino\/config.yaml is not valid YAML[^]*unmanaged/,
    ));

  test('attach --cgroup places the tasks, and gives their bindings back', () =>
    expect(output.attachCgroup).toMatch(ATTACHED));

  test('attach --pid places the ranks, and ends with them', () =>
    expect(output.attachPid).toMatch(/\nspread\n[^]*moved 2 threads.*\n(dino: .*\n)*status 0\n$/));

  test('dino run -- mpirun reaches the ranks on two hosts under MPICH', () =>
    expectPlacedOnBothHosts(output.mpich));

  test('and under Intel MPI', () => expectPlacedOnBothHosts(output.intel));

  test('where it cannot, it gives the form that does', () =>
    expect(output.unreached).toMatch(
      /^dino: the ranks on other hosts run unmanaged.*mpirun \.\.\. dino run -- \.\/app\nstatus 0\n$/,
    ));

  test("srun dino run is a rank in salloc's interactive shell too", () =>
    expect(output.interactive).toBe('port set\nunder slurmstepd\nunder slurmstepd\n'));

  test('every component of a heterogeneous job is managed', () =>
    expectPlacedOnBothHosts(output.heterogeneous));

  test("a script's srun gets the prolog unless it starts a container, and neither tasks nor submitted jobs inherit it", () =>
    expect(output.inherited).toMatch(
      /^submitted no prolog\nown no prolog\n[12]\nthey run in a container.*\n$/,
    ));

  test('SLURM fails a step for the OOM kill of any process, even if its task ends well', () =>
    expect(output.overLimit).toMatch(/Out Of Memory[^]*status [1-9]/));

  test('a step that nearly fills its memory has no OOM event, which SLURM would fail it for', () =>
    expect(output.memoryLimit).toMatch(
      /^dino: supervision stopped: the job neared its memory limit.*\nstatus 0\n$/,
    ));

  test('after all that nothing is left', () => expect(output.aftermath).toBe('idle\n'));
});
