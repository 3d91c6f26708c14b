import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { UserError } from '../../src/util/errors.js';
import { seededRandom } from '../../src/util/random.js';
import type { Line } from '../../src/recording/format.js';
import { Playback } from '../../src/recording/playback.js';
import { readRecording } from '../../src/recording/reader.js';
import { reportOn } from '../../src/report/host-report.js';
import { drawReport } from '../../src/report/terminal-report.js';
import { FakeHost } from '../support/fake-host.js';
import { machineOf, range } from '../support/machines.js';
import { root } from '../support/project.js';
import { fileOf, record } from '../support/recordings.js';

// From a run in the lab. It must open, whole, in every later release.
const VERSION_1 = `${root}/test/recording/version-1.jsonl`;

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
        const fits = playback.play(line);
        if (line.type === 'interval')
          played.push(playback.threads.map(({ id, intensity }) => [id, intensity]));
        return fits;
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

test('any damage gives a report or a message, never a crash', async () => {
  const text = readFileSync(VERSION_1, 'utf8');
  const numbers = [...text.matchAll(/[\d.]+(?=[,\]}])/g)];
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...numbers),
      fc.constantFrom('null', '-1', '0', '1e9', '1e300', '0.5', '"x"', '[]', ''),
      async (number, value) => {
        const damaged = text.slice(0, number.index) + value + text.slice(number.index + number[0].length);
        const outcome = await reportOn(fileOf(damaged)).then(
          ({ report }) => drawReport(report, 80),
          (error) => error,
        );
        expect(Array.isArray(outcome) || outcome instanceof UserError, String(outcome)).toBe(true);
      },
    ),
    { numRuns: 150 },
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
  ['every reading changes', true, 25_000],
  ['none does', false, 6000],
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
