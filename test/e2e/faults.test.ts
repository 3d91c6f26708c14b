// Whatever happens to dino, the job runs on and its exit status comes through.
import { readdirSync, readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { bash, childrenOf, scratch, start, stateOf, supervisorOf, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const plugin = (decide: string, top = '') =>
  `${top}\nexport default { apiVersion: 1, name: 'bad', create: () => ({ decide(snapshot) { ${decide} } }) };`;
const JOB = ['sh', '-c', 'echo job $$; read x; echo finished; exit 7'];

async function startJob(flags: string[] = [], files = {}) {
  const run = start(['dino', 'run', '--interval=0.2', ...flags, '--', ...JOB], { cwd: scratch(files) });
  await run.waitFor(/job \d+/);
  return {
    ...run,
    async finish() {
      run.child.stdin!.end('\n');
      await run.closed;
      expect([await run.exited, run.output.stdout]).toEqual([
        7,
        expect.stringMatching(/^job \d+\nfinished\n$/),
      ]);
      expect(run.output.stderr).not.toMatch(/\n\s+at /);
    },
  };
}

describe.skipIf(lacksWorkloads('faults', 'prlimit'))('faults', () => {
  test.each([
    ['throws', plugin('throw new Error("boom\\x1b[2J")'), /boom\\x1b\[2J/],
    ['throws while loading', plugin('', 'throw new Error("early")'), /early/],
    [
      'throws later',
      plugin('setTimeout(() => { throw new Error("late") }); return { placements: [] }'),
      /late/,
    ],
    ['has a syntax error', 'export default {', /Unexpected end/],
    ['exports nothing', '', /default export must be/],
    ['is from the future', plugin('').replace('apiVersion: 1', 'apiVersion: 2'), /apiVersion is 2/],
    ['returns no plan', plugin(''), /must return/],
    [
      'places a process outside the job',
      plugin('return { placements: [{ thread: 1, domain: 0 }] }'),
      /names no thread/,
    ],
    [
      'edits its snapshot to do so',
      plugin('snapshot.threads.push({ id: 1 }); return { placements: [{ thread: 1, domain: 0 }] }'),
      /names no thread/,
    ],
    ['exits', plugin('process.exit(1)'), /it exited/],
    ['loops for ever', plugin('for (;;);'), /no answer in 5 s/],
    [
      'leaks',
      plugin('for (const all = []; ; ) all.push(new Array(1e5).fill(0.5));'),
      /memory limit|no answer/,
    ],
    [
      'leaks outside its heap',
      plugin('for (const all = []; ; ) all.push(Buffer.alloc(2 ** 26, 1));'),
      /allocation failed|memory limit/,
    ],
    ['aborts', plugin('process.abort()'), /it died of SIGABRT/],
    ['throws a page of text', plugin('throw new Error("x".repeat(9999) + "\\nmore")'), /: x{300}\.\.\./],
  ])('a plugin that %s is dropped with one message', async (_, source, cause) => {
    const run = await startJob(['--quiet', '--policy', './bad.mjs'], { 'bad.mjs': source });
    await run.waitFor(/dropped/, 'stderr');
    await run.finish();
    expect(run.output.stderr).toMatch(/^dino: dropped the policy \.\/bad\.mjs: .*The job runs on.*\n$/);
    expect(run.output.stderr).toMatch(cause);
  });

  const WITH_OPTION = (create: string) =>
    `import fs from 'node:fs';
    export default { apiVersion: 1, name: 'p', options: { size: 1 }, create() { ${create}; return { decide: () => ({ placements: [] }) } } };`;

  test.each([
    ['outgrows any heap', 'for (const all = []; ; ) all.push(0.5)'],
    ['hangs', 'for (;;);'],
    ['aborts', 'process.abort()'],
    ['exits', 'process.exit(3)'],
    ['reads its input', 'fs.readFileSync(0)'],
    [
      'writes to every descriptor that the job has',
      'for (const fd of [0, 1, 2, 40]) try { fs.writeSync(fd, "\\0") } catch {}',
    ],
  ])('a plugin that %s while its options are checked leaves the job as it is', (_, create) => {
    const { stdout, stderr, status } = bash(
      `echo input | dino run -q --policy ./p.mjs --policy-options size=2 -- sh -c 'cat; exit 7' 40>&1`,
      scratch({ 'p.mjs': WITH_OPTION(create) }),
    );
    expect([status, stdout]).toEqual([7, 'input\n']);
    expect(stderr).toMatch(/^(dino: .*\n)?$/);
  });

  test('a misspelt option is still refused before the job starts', () =>
    expect(
      bash(
        'dino run --policy ./p.mjs --policy-options sise=2 -- echo ran',
        scratch({ 'p.mjs': WITH_OPTION('') }),
      ),
    ).toEqual({ status: 125, stdout: '', stderr: expect.stringMatching(/no option "sise".*"size"/) }));

  test("a plugin has none of the job's descriptors while the job runs", async () => {
    const run = await startJob(['--policy', './p.mjs'], {
      'p.mjs': plugin('console.error("up"); return { placements: [] }'),
    });
    await run.waitFor(/dino: up/, 'stderr');
    const filesOf = (pid: number) =>
      readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
    const own = filesOf(Number(/job (\d+)/.exec(run.output.stdout)![1]));
    expect(filesOf(childrenOf(supervisorOf(run.pid)!)[0]!).filter((file) => own.includes(file))).toEqual([]);
    await run.finish();
  });

  test('a plugin that is stuck in a system call blocks neither signals nor the exit', async () => {
    const cwd = scratch({
      'bad.mjs': plugin(
        'fs.writeFileSync("stuck", ""); fs.readFileSync("fifo")',
        'import fs from "node:fs";',
      ),
    });
    bash('mkfifo fifo', cwd);
    const run = start(['dino', 'run', '--policy', './bad.mjs', '--', 'sleep', '1000'], { cwd });
    await until(() => readdirSync(cwd)).toContain('stuck');
    const [helpers, plugins] = [childrenOf(run.pid), childrenOf(supervisorOf(run.pid)!)];
    process.kill(run.pid, 'SIGTERM');
    expect(await run.exited).toBe('SIGTERM');
    expect(new Set(helpers.map(stateOf))).toEqual(new Set(['gone']));
    await until(() => plugins.map(stateOf)).toEqual(['gone']);
  });

  test("a plugin's console.log never reaches the job's stdout", async () => {
    const run = await startJob(['--policy', './p.mjs'], {
      'p.mjs': plugin('console.log("hello"); return { placements: [] }'),
    });
    await run.waitFor(/dino: hello/, 'stderr');
    await run.finish();
  });

  test.each(['SIGKILL', 'SIGSTOP', 'SIGTERM'] as const)('the supervisor gets %s', async (signal) => {
    const run = await startJob();
    await until(() => supervisorOf(run.pid)).toBeDefined();
    process.kill(supervisorOf(run.pid)!, signal);
    await run.finish();
  });

  test('dino is killed: the job runs on, and nothing else does', async () => {
    const run = start(['bash', '-c', `dino run -- sh -c '${JOB[2]}' <&0 & echo dino $!; exec sleep 1000`]);
    const [dino, job] = [
      Number((await run.waitFor(/dino (\d+)/))[1]),
      Number((await run.waitFor(/job (\d+)/))[1]),
    ];
    await until(() => supervisorOf(dino)).toBeDefined();
    const helpers = childrenOf(dino).filter((pid) => pid !== job);
    process.kill(dino, 'SIGKILL');
    await until(() => helpers.map(stateOf)).toEqual(helpers.map(() => 'gone'));
    run.child.stdin!.end('\n');
    await run.waitFor(/finished/);
  });

  test('dino loses all its descriptors mid-run', async () => {
    const run = await startJob();
    await until(() => supervisorOf(run.pid)).toBeDefined();
    for (const pid of [run.pid, supervisorOf(run.pid)]) bash(`prlimit --pid ${pid} --nofile=1:1`);
    process.kill(run.pid, 'SIGWINCH');
    await run.finish();
  });

  test.each([
    [
      'threads come and go by the thousand',
      'dino run -v --interval 0.05 -- churn 2',
      /at its busiest 2\d\d threads/,
    ],
    [
      'there are far more threads than descriptors',
      'ulimit -n 48; dino run -v --interval 0.05 -- churn 2',
      /at its busiest 2\d\d threads/,
    ],
    ['there are hardly any descriptors', 'ulimit -n 26; dino run -- churn 0.5', /^/],
    ['stderr is a full disk', 'dino run -- churn 0.5 2>/dev/full', /^$/],
    ['stderr is a closed pipe', 'exec 2> >(exit); wait $!; dino run -- churn 0.5', /^$/],
    ['no file may grow', 'ulimit -f 0; dino run -- churn 0.5 2>log', /^$/],
    [
      'a library is preloaded that only the job can bear',
      'LD_PRELOAD=/nowhere.so $(which dino) run -- churn 0.5',
      /nothing was changed/,
    ],
    [
      'perf events are blocked',
      'deny perf_event_open dino run --verbose -- churn 0.5',
      /footprint estimate; no counters: a seccomp filter blocks perf_event_open.*seccomp=unconfined/,
    ],
    [
      'the address space is too small for Node',
      'ulimit -v 300000; ulimit -s 256; dino run -- churn 0.1',
      /^/,
    ],
  ])('%s', (_, script, message) => {
    const { stdout, stderr, status } = bash(script);
    expect({ stdout, status }).toEqual({ stdout: 'done\n', status: 0 });
    expect(stderr).toMatch(message);
    expect(stderr).not.toMatch(/\n\s+at /);
  });

  test('a blocked move_pages gives one message, with the remedy', () => {
    const { stderr, status } = bash(
      `deny move_pages dino run -- bash -c 'timeout 3 stream 64 & timeout 3 stream 64; wait'`,
    );
    expect([status, stderr.match(/move_pages.*seccomp=unconfined/g)?.length]).toEqual([0, 1]);
  });
});
