import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DEFAULTS } from '../../../src/core/settings/options.js';
import { replayOf } from '../../../src/tools/simulator/replay.js';
import { simulate } from '../../../src/tools/simulator/simulate.js';
import { World } from '../../../src/tools/simulator/world.js';
import { UserError } from '../../../src/util/errors.js';
import { seededRandom } from '../../../src/util/random.js';
import type { Line } from '../../../src/output/recording/format.js';
import { Playback } from '../../../src/output/recording/playback.js';
import { readRecording } from '../../../src/output/recording/reader.js';
import { reportOn } from '../../../src/output/report/host-report.js';
import { drawReport } from '../../../src/output/report/terminal-report.js';
import { FakeHost } from '../../support/fake-host.js';
import { machineOf, range } from '../../support/machines.js';
import { root } from '../../support/project.js';
import { churningRecording } from '../../support/made-up-recording.js';
import { fileOf, record } from '../../support/recordings.js';

// From a run in the lab. It must open, whole, in every later release.
const VERSION_1 = `${root}/test/output/recording/version-1.jsonl`;

test('a recording of version 1 opens whole', async () => {
  const { report } = await reportOn(VERSION_1);
  expect(report).toMatchObject({
    host: 'lab',
    policy: 'dino',
    incomplete: null,
    busyThreads: 8,
    threadMoves: 4,
    finalLocality: 1,
  });
  expect(Math.round(report.movedBytes / 2 ** 20)).toBe(96);
});

test('playing the changes back gives every reading of every interval, as threads come, go and exec', async () => {
  const step = fc.record({
    what: fc.constantFrom('spawn', 'kill', 'exec', 'change', 'rest'),
    which: fc.nat(),
    misses: fc.nat(200),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 25, size: 'max' }), async (steps) => {
      const host = new FakeHost();
      const { file, of } = await record(host, async () => {
        for (const { what, which, misses } of steps) {
          const thread = host.alive[which % host.alive.length];
          if (what === 'spawn' || !thread)
            host.spawn({ misses, process: which % 2 ? thread?.process : undefined });
          else if (what === 'kill') host.kill(thread);
          else if (what === 'exec') thread.process = { ...thread.process, name: 'other' };
          else Object.assign(thread, { misses, load: Number(what === 'change') });
          await host.advance(1.5);
        }
      });
      const [playback, played] = [new Playback(), [] as unknown[]];
      const onLine = (line: Line) => {
        playback.play(line);
        if (line.type === 'interval')
          played.push(playback.threads.map(({ id, intensity }) => [id, intensity]));
      };
      expect((await readRecording(file, () => ({ onLine }))).incomplete).toBeUndefined();
      // The last state lasts until the end.
      const intervals = [
        ...of('interval'),
        ...of('interval')
          .slice(-1)
          .filter(({ busy }) => busy.length > 0),
      ];
      expect(played).toEqual(
        intervals.map(({ busy }) =>
          busy
            .map(({ thread, reading }) => [thread.id, reading?.intensity ?? null])
            .sort((a, b) => a[0]! - b[0]!),
        ),
      );
    }),
    { numRuns: 40 },
  );
});

test('a file that is cut anywhere opens up to its last whole line', async () => {
  const text = readFileSync(VERSION_1, 'utf8');
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: text.indexOf('\n') + 1, max: text.length - 2 }), async (length) => {
      const { report } = await reportOn(fileOf(text.slice(0, length)));
      const lastWhole = text
        .slice(0, length + 1)
        .split('\n')
        .at(-2)!;
      expect([report.seconds, report.incomplete]).toEqual([
        JSON.parse(lastWhole).t ?? 0,
        expect.stringContaining('stopped before'),
      ]);
      expect(drawReport(report, 80).join('\n')).not.toMatch(/NaN|undefined/);
    }),
    { numRuns: 60 },
  );
});

const anyDamage = (() => {
  const text = readFileSync(VERSION_1, 'utf8');
  const values = ['null', '-1', '0', '65535', '1e9', '4e9', '1e15', '1e300', '0.5', '"x"', '[]', ''];
  return fc
    .tuple(fc.constantFrom(...text.matchAll(/[\d.]+(?=[,\]}])/g)), fc.constantFrom(...values))
    .map(([number, value]) => ({
      text: text.slice(0, number.index) + value + text.slice(number.index + number[0].length),
      line: text.slice(0, number.index).split('\n').length,
      value,
    }));
})();

test('any damage gives a report or a message, never a crash, and a value that no machine gives is named', async () => {
  await fc.assert(
    fc.asyncProperty(anyDamage, async ({ text, line, value }) => {
      const outcome = await reportOn(fileOf(text)).catch((error: unknown) => error as Error);
      if (outcome instanceof Error) return void expect(outcome).toBeInstanceOf(UserError);
      expect(drawReport(outcome.report, 80).join('\n')).not.toMatch(/NaN|Infinity|undefined/);
      if (line > 1 && ['1e300', '"x"'].includes(value) && !text.split('\n')[line - 1]!.includes('"source"'))
        expect(outcome.report.incomplete).toMatch(new RegExp(`^line ${line} is damaged \\([\\w.]+ is `));
    }),
    { numRuns: 150 },
  );
});

test('any damage gives a replay or a message', async () => {
  await fc.assert(
    fc.asyncProperty(anyDamage, async ({ text }) => {
      const outcome = await replayOf(fileOf(text), undefined)
        .then((replay) => simulate({ ...replay, seed: 1 }, DEFAULTS, undefined))
        .catch((error: unknown) => error as Error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(UserError);
      else expect(outcome.modelledSeconds).toSatisfy(Number.isFinite);
    }),
    { numRuns: 40 },
  );
});

test('a replay of a job that keeps starting processes never runs more threads than the job did', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 2, max: 12 }),
      fc.integer({ min: 1, max: 3 }),
      async (threads, churn) => {
        const replay = await replayOf(
          fileOf(churningRecording(60, threads, Math.min(churn, threads))),
          undefined,
        );
        const world = new World(replay.workload, replay.simulated, seededRandom(1));
        for (; !world.isOver; world.pass(1)) expect(world.threads.length).toBeLessThanOrEqual(threads);
      },
    ),
    { numRuns: 10 },
  );
});

test('lines and fields that a later dino adds are passed over, and so are a BOM and CRLF', async () => {
  const [header, ...rest] = readFileSync(VERSION_1, 'utf8').split('\n');
  const later = ['\ufeff' + header, '{"type":"weather","t":0}', ...rest]
    .join('\r\n')
    .replaceAll('"t":', '"new":[1],"t":');
  const [changed, original] = [await reportOn(fileOf(later)), await reportOn(VERSION_1)];
  expect({ ...changed.report, file: '' }).toEqual({ ...original.report, file: '' });
});

test.each([
  ['', /no whole line/],
  ['hello\n', /not a dino recording/],
  ['{"type":"header","format":"dino-recording","version":2}\n', /version 2 .* Upgrade dino/],
])('%j is refused with the remedy', (text, message) =>
  expect(reportOn(fileOf(text))).rejects.toThrow(message),
);

test('a damaged line is named', async () => {
  const lines = readFileSync(VERSION_1, 'utf8').split('\n');
  expect((await reportOn(fileOf(lines.with(9, '\0\0\0').join('\n')))).report.incomplete).toMatch(
    /^line 10 is damaged/,
  );
});

test.each([
  ['"hotMiB":64', '"hotMiB":1e12', 'line 5 is damaged (hotMiB is 1000000000000, which no machine gives)'],
  ['"wait":[0,0]', '"wait":[0,9]', 'line 7 is damaged (wait is 9, which no machine gives)'],
  ['"wait":[0,0]', '"wait":[0]', 'line 7 is damaged (wait has 1 values for 2 threads)'],
  ['"domain":[0,1]', '"domain":[0,7]', 'line 7 is damaged (domain is 7, which the machine does not have)'],
])('%s as %s is refused by line and field', async (before, after, message) => {
  const { report } = await reportOn(fileOf(churningRecording(3, 2, 0).replace(before, after)));
  expect(report.incomplete).toContain(message);
});

test('a time in which dino could not look is told, and not taken for an idle job', async () => {
  const host = new FakeHost();
  const { sleep } = host;
  host.sleep = (seconds, signal) => sleep(seconds + 60, signal);
  range(4).forEach((cpu) => host.spawn({ cpu }));
  const { file, supervisor, summary } = await record(host, () => host.advance(70));
  supervisor.stop();
  expect(summary()).toMatch(/dino saw too little of the job[^]*could not look at the job for 6\d.\d s/);
  expect((await reportOn(file)).report.notes).toEqual([
    expect.stringMatching(/could not look at the job for 5\d/),
  ]);
});

test.each([
  ['every reading changes', true, 26_000],
  ['none does', false, 8000],
])('with 64 threads, when %s, a thread-hour is within the stated size', async (_, isNoisy, limit) => {
  const [host, random] = [new FakeHost(machineOf(range(8).map(() => [8]))), seededRandom(1)];
  const threads = range(64).map((cpu) => host.spawn({ cpu, misses: 30 }));
  const { text } = await record(host, async () => {
    for (let second = 0; second < 600; second++) {
      if (isNoisy) for (const thread of threads) thread.misses = 10 + 80 * random();
      await host.advance(1);
    }
  });
  // The other fifty minutes are like the last five. What is written of the start is written once.
  const lastFive = text.length - text.indexOf('{"type":"interval","t":300');
  expect(lastFive).toBeLessThan(text.length);
  expect((text.length + 10 * lastFive) / 64).toBeLessThan(limit);
});
