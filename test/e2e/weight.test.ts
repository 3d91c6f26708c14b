// dino's own memory must never cost the job. The lab has the same under real limits.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB } from '../../src/util/units.js';
import { quote, root } from '../support/project.js';
import { bash, childrenOf, scratch, start, supervisorOf, until } from '../support/shell.js';
import { onTwoNodes } from '../support/two-nodes.js';
import { lacksWorkloads } from '../support/workloads.js';

const read = (path: string) => readFileSync(path, 'utf8');
const peakMiB = (pid: number) => Number(/VmHWM:\s*(\d+)/.exec(read(`/proc/${pid}/status`))![1]) / 1024;

/** The words before a command whose cgroup seems to be the directory `cgroup`, in version 2. */
const IN_CGROUP = `mount --bind cgroup /sys/fs/cgroup && mount --bind memberships /proc/$$/cgroup && exec "$@"`;
const cgroupFiles = (usedMiB: number, cachedMiB: number) => ({
  memberships: '0::/\n',
  'cgroup/memory.max': `${1024 * MIB}\n`,
  'cgroup/memory.current': `${usedMiB * MIB}\n`,
  'cgroup/memory.stat': `anon 1\nactive_file ${(cachedMiB / 2) * MIB}\ninactive_file ${(cachedMiB / 2) * MIB}\n`,
});

describe.skipIf(lacksWorkloads('weight', 'unshare'))("dino's own weight", () => {
  test('the supervisor keeps no small mapping, and still measures their memory', async () => {
    const cwd = scratch();
    const flags = ['--no-counters', '--address-source=off', '--interval=0.2', '--record=run.jsonl'];
    const job = ['sh', '-c', 'mappings 60000 & mappings 60000 & wait'];
    const run = start([...onTwoNodes(cwd), 'dino', 'run', ...flags, '--', ...job], { cwd });
    await run.waitFor(/\d+\n\d+\n/);
    await until(() => read(`${cwd}/run.jsonl`)).toMatch(/"hotMiB":2[34]\d,/);
    expect(peakMiB(supervisorOf(run.pid)!)).toBeLessThan(100);
  });

  test.each([
    ['is missing', 'rm'],
    ['was cut short', 'truncate -s 9000'],
    ['is for other code', 'cp copy/dist/hook.bytecode'],
  ])('the supervisor works when its bytecode %s', (_, damage) => {
    const { stderr } = bash(
      `mkdir copy; cp -a ${root}/{bin,dist,templates,package.json} copy; ln -s ${root}/node_modules copy
      ${damage} copy/dist/supervisor.bytecode && copy/bin/dino run -- sleep 1`,
      scratch(),
    );
    expect(stderr).toMatch(/^dino: nothing to judge/);
  });

  test('V8 accepts the bytecode, under the flags that the supervisor has', () => {
    const check = `const read = (name) => fs.readFileSync('${root}/dist/supervisor.' + name);
      const source = '(function (require, __filename, importModule) {' + read('body.cjs') + '\\n})';
      new vm.Script(source, { cachedData: read('bytecode') }).cachedDataRejected`;
    const flags = /__dino_flags='(.*)'/.exec(read(`${root}/bin/lib/node.sh`))![1];
    expect(bash(`${root}/dist/node ${flags} -p ${quote(check)}`).stdout).toBe('false\n');
  });

  test('the supervisor and its plugin are killed first, and the launcher and the job are not', async () => {
    const cwd = scratch({
      'p.mjs': `export default { apiVersion: 1, name: 'p', create: () => ({ decide: () => ({ placements: [] }) }) }`,
    });
    const run = start(['dino', 'run', '--policy=./p.mjs', '--', 'stream', '1'], { cwd });
    const job = Number((await run.waitFor(/\d+\n/))[0]);
    await until(() => childrenOf(supervisorOf(run.pid) ?? job)).toHaveLength(1);
    const supervisor = supervisorOf(run.pid)!;
    const scoreOf = (pid: number) => Number(read(`/proc/${pid}/oom_score_adj`));
    const own = scoreOf(process.pid);
    expect([supervisor, childrenOf(supervisor)[0]!, run.pid, job].map(scoreOf)).toEqual([
      1000,
      1000,
      own,
      own,
    ]);
  });

  test.each([
    [
      'too little memory left',
      1000,
      0,
      /^dino: the job runs unmanaged: .*memory.max leaves 24 MiB, and dino wants 128.*\n$/,
    ],
    ['a cgroup that is full of page cache', 1000, 800, /^$/],
  ])('a job starts with %s', (_, used, cached, message) => {
    const { status, stderr } = bash(
      `unshare -rm sh -c '${IN_CGROUP}' sh dino run -q -- sh -c 'exit 7'`,
      scratch(cgroupFiles(used, cached)),
    );
    expect([status, stderr]).toEqual([7, expect.stringMatching(message)]);
  });
});
