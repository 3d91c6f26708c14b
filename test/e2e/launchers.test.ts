// Other people's launchers, as mocks that set the variables and make the calls that the real ones do.
import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { root } from '../support/project.js';
import { bash, scratch, start } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const PROLOG = `${root}/templates/hooks/srun-task-prolog`;
const isRoot = process.geteuid!() === 0;

// Each rank waits for the other, so that both are supervised at once.
const RANK = `sh -c 'echo $$ >>ranks; until [ $(wc -l <ranks) = 2 ]; do sleep 0.05; done'`;
const twoRanks = (variables: string, container = '') =>
  bash(`for i in 0 1; do ${variables} ${container} dino run -- ${RANK} </dev/null & echo $! >>started; done; wait
    [ "$(sort ranks)" = "$(sort started)" ] && echo became`);

describe.skipIf(lacksWorkloads('launchers', 'unshare', 'script'))('ranks', () => {
  test.each([
    ['Flux', 'FLUX_JOB_ID=ƒ2$$ FLUX_TASK_RANK=$i'],
    ['Cray PALS', 'PALS_APID=a-$$ PALS_RANKID=$i'],
    ['jsrun', 'JSM_NAMESPACE_RANK=$i PMIX_RANK=$i'],
    ['torchrun', 'TORCHELASTIC_RUN_ID=none LOCAL_RANK=$i'],
    ['Open MPI 5', 'OMPI_COMM_WORLD_RANK=$i PMIX_RANK=$i PMIX_NAMESPACE=prterun-a-$$@1'],
    ["srun, in salloc's shell", 'SLURM_JOB_ID=$$ SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=2 SLURM_PTY_PORT=4000'],
  ])('those of %s become the program, and share one supervisor', (_, variables) => {
    const { stdout, stderr } = twoRanks(variables);
    expect([stdout, stderr.match(/^dino: host /gm)?.length]).toEqual(['became\n', 1]);
  });

  test('two jobs of one daemon get a supervisor each', () =>
    expect(twoRanks('PALS_APID=$$-$i PALS_RANKID=0').stderr.match(/^dino: host /gm)).toHaveLength(2));

  test("a user at a step's terminal is no rank", () => {
    const step = 'SLURM_JOB_ID=1 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=4000';
    const typed = `dino run -q -- sh -c "cat /proc/\\$PPID/comm" </dev/null; true`;
    expect(bash(`${step} SHELL=/bin/bash script -qec '${typed}' /dev/null`).stdout).toBe('dino run\r\n');
  });

  test.each([
    ['user', 'PMI_RANK=$i', 'unshare -r'],
    ['PID', 'FLUX_JOB_ID=$$ FLUX_TASK_RANK=$i', 'unshare -rpf --mount-proc'],
    ['PID', 'PMI_RANK=$i', 'unshare -rpf --mount-proc'],
  ])('in a %s namespace each (%s), they are told how to be managed', (_, variables, container) =>
    expect(twoRanks(variables, container).stderr).toMatch(/unmanaged.*srun dino run -- apptainer/),
  );

  test.each([
    ['PBS', 'printf "a\\na\\nb\\n" >nodes; export PBS_JOBID=1 PBS_NODEFILE=$PWD/nodes'],
    ['LSF', 'export LSB_JOBID=1 LSB_MCPU_HOSTS="a 4 b 4"'],
  ])('the job is told when %s starts ranks on other hosts', (system, allocation) => {
    const mpirun = `cp /bin/sh mpirun; dino run -q -- timeout 60 ./mpirun -c 'until [ -s words ]; do sleep 0.1; done' 2>words`;
    expect(bash(`${allocation}; ${mpirun}; cat words`).stdout).toContain(
      `run unmanaged: ${system} starts them. To manage them, write: mpirun ... dino run`,
    );
  });

  test.each([
    ['a "/m/hydra_pmi_proxy" --port 1', 'join', 'a join ; "/m/hydra_pmi_proxy" --port 1'],
    [
      '-x a /i/hydra_bstrap_proxy --pgid 0 /i/hydra_pmi_proxy -1',
      'join',
      '-x a join ; /i/hydra_bstrap_proxy --pgid 0 /i/hydra_pmi_proxy -1',
    ],
    ['a /i/hydra_bstrap_proxy /i/hydra_pmi_proxy', '', 'a /i/hydra_bstrap_proxy /i/hydra_pmi_proxy'],
  ])("Hydra's remote command %s stays whole", (command, join, expected) => {
    const variables = { COMMAND: command, __dino_remote_join: join, __dino_remote_shell: 'echo' };
    expect(bash(`${root}/templates/hooks/hydra-agent $COMMAND`, undefined, variables).stdout).toBe(
      `${expected}\n`,
    );
  });
});

describe('srun', () => {
  const SRUN = `#!/bin/bash
    case $* in *dino-check*) echo "$*" >>checks; sleep 0.3; exit \${CHECK-0} ;; esac
    echo "\${SLURM_TASK_PROLOG:-none}\${SLURM_DINO_UNMANAGED:+: $SLURM_DINO_UNMANAGED}"
    [ "$1" != module ] || { module; echo "$PATH"; }`;
  const inJob = (script: string) =>
    bash(
      `chmod +x srun; : >checks; export PATH=$PWD:$PATH TMPDIR=$PWD SLURM_JOB_ID=7 SLURM_JOB_NUM_NODES=2\n${script}\nwc -l <checks`,
      scratch({ srun: SRUN }),
    ).stdout;

  test.each([
    'srun --container-image=ubuntu app',
    'srun --container-name c app',
    'srun --container /oci app',
    'sh -c "srun --container-image ubuntu app"',
    'env SLURM_CONTAINER=/oci srun app',
    'env SLURM_SPANK__SLURM_SPANK_OPTION_pyxis_container_image=ubuntu srun app',
  ])('%s gets no prolog', (job) =>
    expect(inJob(`dino run -q -- ${job}`)).toBe(
      'none: they run in a container, which may not have dino\n0\n',
    ),
  );

  test("a program's options are its own, though they are spelt like srun's", () =>
    expect(inJob(`printf '\\necho "$*"' >>srun; dino run -q -- srun -n 2 app --task-p x --image y`)).toBe(
      `${PROLOG}\n-n 2 app --task-p x --image y\n1\n`,
    ));

  test('a job that calls no srun causes no check', () => expect(inJob('dino run -q -- true')).toBe('0\n'));

  test.each([
    [0, PROLOG],
    [1, 'none: dino is on a local disk, and was not seen to be on every node'],
  ])('a task farm checks the nodes once (status %i)', (status, outcome) =>
    expect(
      inJob(
        `export CHECK=${status}; for i in 1 2 3; do dino run -q -- srun app & done; dino run -q -- sh -c 'srun app'; wait`,
      ),
    ).toBe(`${`${outcome}\n`.repeat(4)}1\n`),
  );

  test('a job that is submitted from inside gets plain srun, and a dino run of its own starts afresh', () => {
    const submitted =
      'export SLURM_JOB_ID=8; srun app; CHECK=1 dino run -q -- srun app; export SLURM_JOB_ID=9; dino run -q -- srun app';
    expect(inJob(`dino run -q -- sh -c '${submitted}'`)).toMatch(
      new RegExp(`^none\nnone: dino is on a local.*\n${PROLOG}\n2\n$`),
    );
  });

  test("through the stand-in, srun gets the script's functions and its own PATH", () =>
    expect(
      inJob(
        `module() { echo kept; }; export -f module; dino run -q -- bash -c 'srun module' | sed "s|^$PATH$|same|"`,
      ),
    ).toBe(`${PROLOG}\nkept\nsame\n1\n`));

  test('a preload that the prolog would not survive keeps it away', () =>
    expect(
      inJob(
        'rm srun; ln -s /usr/bin/printenv srun; LD_PRELOAD=$(gcc -print-file-name=libtsan.so) dino run -q -- srun SLURM_DINO_UNMANAGED SLURM_TASK_PROLOG',
      ),
    ).toMatch(/^dino's task prolog needs .*LD_PRELOAD\n0\n$/));

  test("the site's task prolog gives way only to a prolog for this job", () => {
    const script = `dino slurm install --dir . >/dev/null 2>&1; printf '#!/bin/sh\\necho $SLURM_JOB_ID >>started' >stub; chmod +x stub
      sed -i "s|^dino=.*|dino=$PWD/stub|" task-prolog; export DINO_POLICY=dino SLURM_DINO=7,8:x:/ SLURM_TASK_PROLOG=${PROLOG}
      for job in 7 8 9; do SLURM_JOB_ID=$job ./task-prolog; done; SLURM_JOB_ID=7 SLURM_TASK_PROLOG= ./task-prolog; cat started`;
    expect(bash(script).stdout).toBe('9\n7\n');
  });

  test("attach --slurm-job ends with the job, whatever the kernel's own threads look like", async () => {
    const cwd = scratch();
    bash('cp /bin/sh slurmstepd; mkfifo end', cwd);
    const step = start(
      [
        './slurmstepd',
        '-c',
        `SLURM_JOB_ID=${process.pid} SLURM_STEP_ID=0 sh -c 'echo up; read x <end'; true`,
      ],
      { cwd },
    );
    await step.waitFor(/up/);
    const attached = start(['dino', 'attach', '--slurm-job', String(process.pid), '--interval=0.1']);
    await attached.waitFor(/managing/, 'stderr');
    bash('echo >end', cwd);
    expect(await attached.exited).toBe(0);
  });
});

describe('dino slurm install', () => {
  test.each([
    ['--no-task-prolog', ''],
    ['', 'echo "required /usr/lib/spank_pyxis.so" >plugstack.conf'],
    ['', ': >oci.conf'],
  ])('leaves the TaskProlog line out, and says what that means (%s%s)', (flag, setup) => {
    const { stdout, stderr } = bash(
      `${setup}\nSLURM_CONF=$PWD/slurm.conf dino slurm install --dir hooks ${flag}`,
    );
    expect(stdout).toMatch(/^Prolog=.*\nEpilog=.*\n$/);
    expect(stderr).toMatch(/no TaskProlog line.*containers/);
  });

  test('makes its directories open to all, and names one on the way that is not', () => {
    const dir = scratch();
    expect(bash('umask 027; dino slurm install --dir etc/dino', dir).stderr).toMatch(
      new RegExp(`cannot reach .*${dir}[ ,.]`),
    );
    expect(['etc', 'etc/dino'].map((name) => statSync(`${dir}/${name}`).mode & 0o777)).toEqual([
      0o755, 0o755,
    ]);
  });

  const COPY = `chmod 755 .; mkdir -p copy/node_modules; cp -a ${root}/{bin,dist,templates,package.json} copy; cp -as ${root}/node_modules/{koffi,@koromix} copy/node_modules
    ln -s ${root}/node_modules/* copy/node_modules 2>/dev/null`;

  test.runIf(isRoot).each(['node_modules/koffi/src', 'bin/lib/node.sh', 'dist/plugins/dino.js'])(
    'notices that %s is open to change',
    (path) =>
      expect(bash(`${COPY}; chmod o+w copy/${path}; copy/bin/dino slurm install --dir hooks`).stderr).toMatch(
        new RegExp(`run code from .*copy/${path}`),
      ),
  );

  test.runIf(isRoot)('root loads no library', () => {
    const spy = `rm -r copy/node_modules/{koffi,@koromix}; echo 'console.log(process.geteuid()); process.exit()' >copy/node_modules/koffi.js`;
    expect(
      bash(`${COPY}; ${spy}; SLURM_JOB_UID=65534 SLURM_JOB_GID=65534 copy/bin/dino __hook site-job`).stdout,
    ).toBe('65534\n');
  });
});
