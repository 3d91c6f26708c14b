import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DEFAULTS } from '../../src/core/settings/options.js';
import { chooseSampler } from '../../src/host/linux/perf/choose-sampler.js';
import { readAllowed } from '../../src/host/linux/procfs.js';
import { sum } from '../../src/util/collections.js';
import { workload } from '../support/project.js';
import { bash, scratch } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const { source, obstacle } = chooseSampler({ ...DEFAULTS, addressSource: 'registers' }, false);
if (!source) process.stderr.write(`Skipping "the profile": ${obstacle!.cause}\n`);
const cpus = readAllowed(process.pid, 'Cpus')!.slice(0, 2);
const isMissing = lacksWorkloads(
  'the profile',
  'gfortran',
  'addr2line',
  'strip',
  'numactl',
  'mpirun.openmpi',
);

/** `$RUN` records a copy of the program, called job, until dino has had readings of both threads for 2 s. The copy is then removed. */
function profile(program: string, script: string) {
  const cwd = scratch();
  const { stderr } = bash(
    `cp ${workload(program)} job; export OMP_NUM_THREADS=2 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    RUN='dino run --no-counters --interval 0.2 --record run.jsonl --'
    seen_for() { sed -n '/"intensity":\\[[0-9.][0-9.]*,[0-9]/,$p' run*.jsonl 2>/dev/null | awk -F'[:,]' '/"interval"/ { last = $4; first = first ? first : last } END { print int(last - first) }'; }
    { ${script}; } &
    until [ $(seen_for) -ge 2 ]; do sleep 0.1; done
    kill -USR2 $(grep -ho '"process":[0-9]*,"name":"job"' run*.jsonl | grep -o '[0-9][0-9]*' | sort -u); wait; rm job`,
    cwd,
  );
  const report = JSON.parse(bash('dino report --json run*.jsonl', cwd).stdout).hosts[0];
  const blamed = report.findings.filter(({ kind }: { kind: string }) => /serial-init|shared-data/.test(kind));
  return { report, blamed, stderr, cwd };
}

describe.skipIf(isMissing || cpus.length < 2 || (!source && !process.env.CI))('the profile', () => {
  test.each([
    ['grid', '$RUN ./job serial', 'relax', '256 MiB in fill_grid,'],
    ['grid', 'GRID_HUGE=1 $RUN ./job serial', 'relax', '256 MiB in fill_grid,'],
    ['grid', '$RUN ./job global', 'relax', 'global_grid (256 MiB) in fill_grid,'],
    ['grid.debug', '$RUN ./job memset', 'relax', '256 MiB in clear_grid (grid.c:'],
    ['grid', '$RUN mpirun.openmpi -n 1 ./job serial', 'relax', 'in fill_grid,'],
    ['grid', 'mpirun.openmpi -n 1 $RUN ./job serial', 'relax', 'in fill_grid,'],
    ['grid', "strip job; $RUN sh -c './job serial; true'", 'job+0x', '256 MiB in job+0x'],
    ['heat', '$RUN ./job serial 60', 'plate::cool', 'in plate::warm_up,'],
    ['heat.debug', '$RUN ./job serial 60', 'plate::cool', 'in plate::warm_up (heat.f90:10)'],
  ])('%s, as %s, waits in %s for what one thread touched', (program, script, hottest, touch) => {
    const { report, blamed, stderr } = profile(program, script);
    const [waiting] = report.functions.filter(({ far }: { far: number }) => far > 0.5);
    expect(waiting.name).toContain(hottest);
    expect(blamed).toMatchObject([{ kind: 'serial-init', text: expect.stringContaining(touch) }]);
    expect(stderr).toMatch(/problem: one thread first touched/);
  });

  test('a table that all threads read should be interleaved', () =>
    expect(profile('grid', '$RUN ./job table').blamed).toMatchObject([
      { kind: 'shared-data', text: expect.stringContaining('numactl --interleave=all') },
    ]));

  test.each([
    ['grid', '$RUN ./job parallel', 'parts'],
    ['grid', 'GRID_HUGE=1 $RUN ./job parallel', 'parts'],
    ['grid', '$RUN ./job spread-table', 'together'],
    ['grid', '$RUN numactl --interleave=all ./job table', 'together'],
    ['heat', '$RUN ./job parallel 60', 'parts'],
  ])('%s, as %s, is not blamed', (program, script, usage) => {
    const { report, blamed } = profile(program, script);
    expect([report.data[0].usage, blamed], JSON.stringify(report.data)).toEqual([usage, []]);
  });

  test('threads on one CPU are a problem with a mask, and the profile at most doubles a short recording', () => {
    const { report, stderr, cwd } = profile('grid', `$RUN taskset -c ${cpus[0]} ./job parallel`);
    expect(stderr).toContain(`problem: 2 busy threads of job could use only CPU ${cpus[0]}`);
    expect(report).toMatchObject({
      exitCode: 0,
      processes: [{ command: ['./job', 'parallel'], cpus: [cpus[0]] }],
    });
    const lines = readFileSync(`${cwd}/run.jsonl`, 'utf8').split('\n');
    const added = lines.filter((line) => /^\{"type":"(profile|process|mask|end)"/.test(line));
    expect(sum(added, ({ length }) => length)).toBeLessThan(sum(lines, ({ length }) => length) / 2);
  });

  test.each([
    ['sleep 0.2; exit 3', 'exited with status 3'],
    ['sleep 0.2; kill -9 $$', 'was killed by signal 9'],
    ['exit 4', 'exited with status 4'],
  ])('the report says that "%s" failed', (script, how) =>
    expect(bash(`dino run --record run.jsonl -- sh -c '${script}'; dino report run.jsonl`).stdout).toContain(
      `The job failed: it ${how}.`,
    ),
  );
});
