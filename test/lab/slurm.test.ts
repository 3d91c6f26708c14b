// Real SLURM, munge and sshd in the guest: see cluster.sh.
import { beforeAll, describe, expect, test } from 'vitest';
import { quote, root, workload } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { clusterDir, labNeeds } from './image.js';
import { stepsForSuite } from './suite.js';

const FUNCTIONS = `
  . ${quote(root)}/test/lab/helpers.sh
  packed='-n 8 --cpu-bind=cores -m block:block'
  # Only the hungry ranks, which is much quicker in emulation. The step still has the whole node.
  half='--whole --mincpus=8 -n 4 --cpu-bind=cores -m block:block'
  reset() { rm -f dino-*.txt; : >hungry; : >quiet; }
  started() { await has_lines hungry 4 && await has_lines quiet \${1:-0}; }
  spread() { started $1 && places --await '0-1 N0, 2-3 N1, 4-5 N2, 6-7 N3' $(<hungry) && echo spread; }
  end() { kill -USR2 $(<hungry) $(<quiet); wait $!; echo "status $?"; }
  queue_is_empty() { [ -z "$(squeue -h -p main,auto)" ]; }
  nodejs() { ps -eo user=,exe=,comm= | awk '$2 ~ /node$/ || $3 ~ /^(dino|node)$/ { print "node:", $1, $3, $4 }'; }
  reset`;

const asUser = (script: string) =>
  `setpriv --reuid=labuser --regid=labuser --clear-groups env USER=labuser timeout 150 bash -c ${quote(`${FUNCTIONS}\n${script}`)}`;
const withSiteConfig = (text: string, script: string) =>
  `echo ${quote(text)} >/etc/dino/config.yaml\n${script}\nrm /etc/dino/config.yaml`;
const SITE = 'slurm: { partitions: { auto: di-migrate }, allowed-policies: [dino, di-migrate] }';
const attach = (target: string) =>
  asUser(`
    srun $half packed-rank 4 &
    find_task() { task=$(pgrep -n packed-rank); }; await find_task
    dino attach ${target} & attached=$!
    spread; kill -TERM $attached; wait $attached; echo "detached $?"
    places $(<hungry) | cut -d' ' -f1 | xargs
    kill -USR2 $(<hungry); wait`);

const HOSTILE_COMMENTS = [
  'dino $(touch /tmp/ran) `touch /tmp/ran`; touch /tmp/ran',
  'dino --policy /home/lab/mine.mjs',
  'dino --policy di-plain',
];

const missing = lacks(
  'SLURM in the lab',
  ...labNeeds,
  clusterDir,
  'ip',
  'ssh',
  'mpirun.openmpi',
  'mpicc.mpich',
);

describe.skipIf(missing)('SLURM in the lab', () => {
  beforeAll(() => void workload('mpi-sum.mpich'));
  const output = stepsForSuite(
    {
      // SLURM enforces a limit only every 30 s, so this job waits for that on another node while the rest run.
      startTimeLimit: asUser(`
        mkdir limited
        sbatch -p pair -w a -D limited --comment=dino --time=1 --wrap 'sleep 600' >/dev/null
        await test -s limited/dino-1.a.txt; scontrol update job 1 EndTime=now+1`),
      batch: asUser(`
        sbatch -Q -W -n 8 -o out --wrap 'dino run -- mpirun.openmpi -n 4 --map-by core --bind-to core packed-rank 4' &
        spread; end; cat out`),
      srunRanks: asUser('srun $packed dino run -- packed-rank 4 & spread 4; nodejs; end'),
      mpirunRanks: asUser('mpirun.mpich -n 4 -bind-to core dino run -- packed-rank 4 & spread; end'),
      pmi: asUser('srun --mpi=pmi2 -n 2 dino run --quiet -- mpi-sum.mpich 0.1; echo "status $?"'),
      timeLimit: asUser(`
        is_over() { [ -z "$(squeue -h -p pair)" ]; }
        await is_over; scontrol show job 1 | grep -o 'JobState=[A-Z]*'; head -n 1 limited/dino-1.a.txt; nodejs`),
      srunOnTwoHosts: asUser(`
        printf '#!/bin/sh\\necho print own prolog\\n' >prolog; chmod +x prolog
        SLURM_TASK_PROLOG=$PWD/prolog salloc -Q -p pair -N 2 -n 8 dino run --record run.jsonl -- srun -n 4 --whole packed-rank 2 &
        spread; end; ls run.*`),
      srunUnsure: asUser('dino run --quiet -- srun sleep 1; echo "status $?"'),
      srunWithFlags: withSiteConfig(
        'slurm: { on-every-node: true }',
        asUser('dino run -- srun --export=NONE --task-prolog "$PWD/prolog" /bin/sleep 1; echo "status $?"'),
      ),
      comment: asUser(`
        job=$(sbatch --parsable -n 8 -o out --comment='dino --policy di-migrate' --wrap "srun $packed packed-rank 4")
        spread 4; nodejs; cat /proc/$(pgrep -x 'dino supervisor')/environ
        scancel $job; await queue_is_empty; cat dino-$job.lab.txt; echo after; nodejs`),
      variables: asUser('DINO_POLICY=dino srun $half packed-rank 4 & spread; end; cat dino-*.txt'),
      partition: withSiteConfig(
        SITE,
        asUser(`
        srun -p auto -c 8 dino run -- sh -c 'stream 48 0 >>hungry & stream 48 0 >>hungry & wait' &
        await has_lines hungry 2; places --await '0-1 N0, [2-7-]* N[123]' $(<hungry) && echo spread
        await grep -q 'supervisor of their own' dino-*.txt
        end; await queue_is_empty; echo site; cat dino-*.txt`),
      ),
      hostile: withSiteConfig(
        SITE,
        asUser(`
        echo "import fs from 'node:fs'; fs.writeFileSync('/tmp/ran', '');" >mine.mjs
        echo 'policy: ./mine.mjs' >.dinorc.yaml
        for comment in ${HOSTILE_COMMENTS.map(quote).join(' ')} dino; do srun --comment="$comment" true; done
        await queue_is_empty; rm .dinorc.yaml; cat $(ls -v dino-*.txt); ls /tmp/ran`),
      ),
      brokenConfig: withSiteConfig(
        'slurm: [',
        asUser('srun --comment=dino echo ran; await queue_is_empty; cat dino-*.txt'),
      ),
      hooks: withSiteConfig(
        SITE,
        `
        mkdir stubs; printf '#!/bin/sh\\necho "$*" >>/home/lab/started\\nexec sleep 600\\n' >stubs/hangs; chmod +x stubs/hangs
        try() {
          for hook in prolog task-prolog epilog; do
            sed "s|^dino=.*|dino=/home/lab/stubs/$1|" /etc/slurm/dino/$hook >stubs/$hook
            env -i SLURM_JOB_ID=900 SLURM_JOB_PARTITION=main "\${@:2}" setsid sh stubs/$hook 2>&1 | cat
            echo -n "\${PIPESTATUS[0]} "
          done
          echo "$(cat started 2>/dev/null | xargs)."
        }
        try hangs SLURM_JOB_COMMENT=dinosaur DINO_OTHER_SOFTWARE=1
        try missing SLURM_JOB_COMMENT=dino DINO_POLICY=dino
        try hangs SLURM_JOB_COMMENT=dino DINO_POLICY=dino
        echo "left $(pgrep -cx sleep)"; pkill -x sleep`,
      ),
      attachJob: attach('--slurm-job $(squeue -h -p main -o %A)'),
      attachCgroup: attach(`--cgroup "$(sed 's|^0::||; s|/step_.*||' /proc/$task/cgroup)"`),
      attachPid: asUser(`
        mpirun.mpich -n 4 -bind-to core packed-rank 4 &
        dino attach --pid $! & spread; end`),
      openMpi: asUser('dino run -- mpirun.openmpi -H a:2,b:2 packed-rank 2 & spread; end'),
      mpich: asUser('dino run -- mpirun.mpich -hosts a:2,b:2 -n 4 packed-rank 2 & spread; end'),
      unreached: asUser(`dino run --quiet -- sh -c 'mpirun.mpich -hosts a -n 1 sleep 1'; echo "status $?"`),
      aftermath: `${FUNCTIONS}; sinfo -h -o %T | sort -u; nodejs; ls -A /run/dino; grep dino/ /proc/net/unix`,
    },
    { asRoot: true, cluster: true, timeoutSeconds: 1000 },
  );
  const summaryOf = (host: string) =>
    new RegExp(`dino: host ${host}, policy dino, [^]*2 devils[^]*pinned 2 threads`);

  test('dino run -- mpirun in a batch script', () =>
    expect(output.batch).toMatch(/^spread\nstatus 0\n[^]*pinned 4 threads/));

  test('srun dino run places all ranks with one supervisor, and no other Node process stays', () => {
    expect(output.srunRanks).toMatch(/^spread\n(node: labuser dino supervisor\n){1,2}(dino:|status 0)/);
    expect(output.srunRanks).toContain('status 0\n');
  });

  test('mpirun dino run does too, and ends with the summary', () =>
    expect(output.mpirunRanks).toMatch(
      /^spread\ndino: host lab, [^]*4 devils[^]*pinned 4 threads.*\nstatus 0\n$/,
    ));

  test('an MPI program initialises through pmi2', () => expect(output.pmi).toBe('ranks=2 sum=1\nstatus 0\n'));

  test("dino run -- srun manages tasks on two hosts, and the user's task prolog still runs", () => {
    expect(output.srunOnTwoHosts).toMatch(/^spread$[^]*^status 0\nrun.a.jsonl\nrun.b.jsonl\nrun.jsonl\n$/m);
    expect(output.srunOnTwoHosts.match(/^own prolog$/gm)).toHaveLength(4);
  });

  test('so does one that is given as a flag, even under --export=NONE', () =>
    expect(output.srunWithFlags).toMatch(
      /^own prolog\n[^]*left to one supervisor on each host\nstatus 0\n$/,
    ));

  test('where a node might lack dino, the tasks run unmanaged and dino gives the form that works', () =>
    expect(output.srunUnsure).toMatch(
      /^dino: srun's tasks run unmanaged: .*srun \.\.\. dino run -- \.\/app\nstatus 0\n$/,
    ));

  test("a comment gets a supervisor that is the owner's but closed to them, and scancel leaves only the summary", () => {
    expect(output.comment).toMatch(/^spread\nnode: labuser .*\ncat: .*environ: Permission denied\n/);
    expect(output.comment).toMatch(
      /host lab, policy di-migrate[^]*4 devils[^]*pinned \d threads.*\nafter\n$/,
    );
  });

  test('a variable opts in too', () =>
    expect(output.variables).toMatch(/^spread\nstatus 0\ndino: host lab, policy dino,/));

  test("a partition's policy gives way to the job's own dino run", () => {
    const [own, site] = output.partition.split(/^site$/m);
    expect(own).toMatch(/^spread\ndino: policy dino,[^]*pinned 2 threads/);
    expect(site).toMatch(/supervisor of their own/);
    expect(site).not.toMatch(/pinned/);
  });

  test("a comment is only data, and neither a user's plugin nor their config is loaded", () => {
    expect(output.hostile).toMatch(
      /must be flags[^]*not allow the policy "\/home\/lab\/mine.mjs"[^]*not allow the policy "di-plain"[^]*ls: cannot access/,
    );
    expect(output.hostile.match(/the job ran unmanaged/g)).toHaveLength(3);
  });

  test('with a broken site config the job runs, and its owner is told', () =>
    expect(output.brokenConfig).toMatch(
      /^ran\ndino: \/etc\/dino\/config.yaml is not valid YAML[^]*unmanaged/,
    ));

  test('the hooks start nothing for other jobs, and succeed in silence when dino is missing or hangs', () => {
    // What the task prolog started is SLURM's to kill, with the step.
    expect(output.hooks).toBe('0 0 0 .\n0 0 0 .\n0 0 0 __hook site-job __hook site-step.\nleft 1\n');
  });

  test('a time limit leaves the summary and no process', () =>
    expect(output.timeLimit).toMatch(/^JobState=TIMEOUT\ndino: host a, policy dino.*\n$/));

  test.each(['attachJob', 'attachCgroup'] as const)(
    '%s places the tasks, and gives their bindings back',
    (step) => expect(output[step]).toMatch(/\nspread\n[^]*pinned 4 threads.*\ndetached 0\n0 1 2 3\n$/),
  );

  test('attach --pid places the ranks, and ends with them', () =>
    expect(output.attachPid).toMatch(/\nspread\n[^]*pinned 4 threads.*\nstatus 0\n$/));

  test.each(['openMpi', 'mpich'] as const)(
    'dino run -- mpirun reaches the ranks on two hosts: %s',
    (step) => {
      expect(output[step]).toMatch(/^spread$[^]*^status 0$/m);
      expect(output[step]).toMatch(summaryOf('a'));
      expect(output[step]).toMatch(summaryOf('b'));
    },
  );

  test('where it cannot, it gives the form that does', () =>
    expect(output.unreached).toMatch(
      /^dino: the ranks on other hosts run unmanaged.*mpirun \.\.\. dino run -- \.\/app\nstatus 0\n$/,
    ));

  test('after all that no node is drained, and no process, file or socket is left', () =>
    expect(output.aftermath).toBe('idle\n'));
});
