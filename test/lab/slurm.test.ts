// Each way into SLURM, and what keeps a node safe. extra/slurm.test.ts has their variants.
import { beforeAll, describe, expect, test } from 'vitest';
import { quote, workload } from '../support/project.js';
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
} from './slurm.js';
import { stepsForSuite } from './suite.js';

const SITE = 'slurm: { partitions: { auto: di-migrate }, allowed-policies: [dino, di-migrate] }';
// The site's supervisor starts beside the job, and is other load to it: neither stream need stay where it began.
const NODES = ['0-1 N0', '2-3 N1', '4-5 N2', '6-7 N3'];
const ANY_TWO_NODES = NODES.flatMap((a, index) => NODES.slice(index + 1).map((b) => `${a}, ${b}`)).join('|');
const HOSTILE_COMMENTS = [
  'dino $(touch /tmp/ran) `touch /tmp/ran`; touch /tmp/ran',
  'dino --policy /home/lab/mine.mjs',
  'dino --policy di-plain',
];

describe.skipIf(lacksCluster('SLURM in the lab'))('SLURM in the lab', () => {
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
      shares: asUser(`
        salloc -Q -n 8 srun --whole -n 3 dino run -q --placement shares -- start | sort | xargs
        salloc -Q -n 8 dino run -q -- srun --whole -n 3 start | sort | xargs
        DINO_PLACEMENT=shares salloc -Q -n 8 srun --whole -n 3 sleep 600 2>/dev/null &
        are_placed() { [ "$(for pid in $(pgrep -x sleep); do mask $pid; done | sort | xargs)" = '0-1 2-3 4-5' ]; }
        await are_placed && echo placed; scancel $(squeue -h -p main -o %A); await queue_is_empty`),
      srunOnTwoHosts: asUser(`
        ${OWN_PROLOG}
        SLURM_TASK_PROLOG=$PWD/prolog salloc -Q -p pair -N 2 -n 8 dino run --record run.jsonl -- srun -n 4 --whole packed-rank 2 &
        spread; end; ls run.*`),
      comment: asUser(`
        job=$(sbatch --parsable -n 8 -o out --comment='dino --verbose --policy di-migrate' --wrap "srun $packed packed-rank 4")
        spread 4; nodejs; cat /proc/$(pgrep -x 'dino supervisor')/environ
        scancel $job; await queue_is_empty; cat dino-$job.lab.txt; echo after; nodejs`),
      killed: asUser(`
        job=$(sbatch --parsable -n 8 -o out --comment=dino --wrap "srun $half packed-rank 4"); spread
        kill -KILL $(pgrep -x 'dino supervisor')
        are_restored() { local pid; for pid in $(<hungry); do read_mask $pid; [[ $REPLY = [0-3] ]] || return; done; }
        await are_restored && echo restored; scancel $job; await queue_is_empty`),
      partition: withSiteConfig(
        SITE,
        asUser(`
        srun -p auto -c 8 dino run -- sh -c 'stream 48 0 >>hungry & stream 48 0 >>hungry & wait' &
        await has_lines hungry 2; places --await '${ANY_TWO_NODES}' $(<hungry) && echo spread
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
      openMpi: onBothHosts('mpirun.openmpi -H a:2,b:2'),
      aftermath: AFTERMATH,
    },
    { ...CLUSTER, perf: true },
  );
  test('dino run -- mpirun in a batch script', () =>
    expect(output.batch).toMatch(/^spread\nstatus 0\n[^]*moved 2 threads/));

  test('srun dino run places all ranks with one supervisor, and no other Node process stays', () => {
    expect(output.srunRanks).toMatch(/^spread\n(node: labuser dino supervisor\n){1,2}(dino:|status 0)/);
    expect(output.srunRanks).toContain('status 0\n');
  });

  test('mpirun dino run does too, and ends with the summary', () =>
    expect(output.mpirunRanks).toMatch(
      /^spread\ndino: host lab: [^]*memory-intensive threads were unevenly spread[^]*moved 2 threads.*\n(dino: .*\n)*status 0\n$/,
    ));

  test("unbound tasks start in their shares only if asked, and under the site's hook they get them later", () =>
    expect(output.shares).toBe(
      'rank 0 on 0-1 rank 1 on 2-3 rank 2 on 4-5\nrank 0 on 0-7 rank 1 on 0-7 rank 2 on 0-7\nplaced\n',
    ));

  test('an MPI program initialises through pmi2', () => expect(output.pmi).toBe('ranks=2 sum=1\nstatus 0\n'));

  test("dino run -- srun manages tasks on two hosts, and the user's task prolog still runs", () => {
    expect(output.srunOnTwoHosts).toMatch(/^spread$[^]*^status 0\nrun.a.jsonl\nrun.b.jsonl\nrun.jsonl\n$/m);
    expect(output.srunOnTwoHosts.match(/^own prolog$/gm)).toHaveLength(4);
  });

  test("a comment gets a supervisor that is the owner's but closed to them, and scancel leaves only the summary", () => {
    expect(output.comment).toMatch(/^spread\nnode: labuser .*\ncat: .*environ: Permission denied\n/);
    expect(output.comment).toMatch(
      /host lab: [^]*moved \d threads[^]*policy di-migrate[^]*4 devils.*\n(dino: .*\n)*after\n$/,
    );
  });

  test("the pins of a prolog's supervisor are undone when it is killed", () =>
    expect(output.killed).toMatch(/^spread\nrestored\n/));

  test("a partition's policy gives way to the job's own dino run", () => {
    const [own, site] = output.partition.split(/^site$/m);
    expect(own).toMatch(/^spread\ndino: (?!host)[^]*action: .*moved \d+ MiB/);
    expect(site).toMatch(/supervisor of their own/);
    expect(site).not.toMatch(/action:/);
  });

  test("a comment is only data, and neither a user's plugin nor their config is loaded", () => {
    expect(output.hostile).toMatch(
      /must be flags[^]*not allow the policy "\/home\/lab\/mine.mjs"[^]*not allow the policy "di-plain"[^]*ls: cannot access/,
    );
    expect(output.hostile.match(/the job ran unmanaged/g)).toHaveLength(3);
  });

  test('the hooks start nothing for other jobs, and succeed in silence when dino is missing or hangs', () => {
    // What the task prolog started is SLURM's to kill, with the step.
    expect(output.hooks).toBe('0 0 0 .\n0 0 0 .\n0 0 0 __hook site-job 5 __hook site-step.\nleft 1\n');
  });

  test('a time limit leaves the summary and no process', () =>
    expect(output.timeLimit).toMatch(/^JobState=TIMEOUT\ndino: host a: .*\n$/));

  test('attach --slurm-job places the tasks, and gives their bindings back', () =>
    expect(output.attachJob).toMatch(ATTACHED));

  test('dino run -- mpirun reaches the ranks on two hosts under Open MPI', () =>
    expectPlacedOnBothHosts(output.openMpi));

  test('after all that no node is drained, and no process, file or socket is left', () =>
    expect(output.aftermath).toBe('idle\n'));
});
