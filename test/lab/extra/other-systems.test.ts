// The way of a job through dino, on another kernel and on another processor.
import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { isLocal, isSettled, parseSamples, type ThreadsSample } from '../samples.js';
import { stepsForSuite } from '../suite.js';
import { needsOf } from '../systems.js';

describe.each([
  ['6.1', { architecture: 'x64', pageBytes: 4096, kernel: expect.stringMatching(/^6\.1\./) }],
  ['arm64', { architecture: 'arm64', pageBytes: 16384 }],
] as const)('%s', (system, facts) => {
  describe.skipIf(lacks(`the ${system} lab`, ...needsOf(system)))('in the lab', () => {
    const output = stepsForSuite(
      {
        status: `dino run -q -- sh -c 'echo "$1"; exit 7' sh 'a  b'; echo "status $?"`,
        signals: `: >heard; dino run -q -- signals >>heard &
          await has_lines heard 1; kill -USR1 $!; await has_lines heard 2; kill -TERM $!; await has_lines heard 3
          kill -64 $!; wait $!; tail -n +2 heard; ending dino run -q -- sh -c 'kill -HUP $$'`,
        doctor: 'dino doctor --json',
        packed: 'dino run --verbose -- mix packed 180 until-settled',
        // 6.1 interrupts every CPU for each small page that moves, which takes the emulator minutes. On arm64 a huge
        // page is nearly a thread's whole part.
        serial: `dino run -- omp serial 180 ${system === 'arm64' ? 'random' : ''} until-settled`,
      },
      { system, perf: true, timeoutSeconds: 900 },
    );

    test('a job gets its arguments and signals, and gives its status', () => {
      expect(output.status).toBe('a  b\nstatus 7\n');
      expect(output.signals).toBe(`got 10\ngot 15\nsignal 1\n`);
    });

    test('the sensors prove themselves', () =>
      expect(JSON.parse(output.doctor)).toMatchObject({
        system: facts,
        checks: { sampling: { source: 'registers' }, movePages: { status: 'ok' } },
        uses: { placesThreads: true },
      }));

    test('the hungry are found by samples and spread, and their pages follow', () => {
      expect(output.packed).toMatch(/register samples[^]*4 devils \(hungry x4\)/);
      expect(parseSamples(output.packed).at(-1), output.packed).toSatisfy(isSettled);
      expect(parseSamples<ThreadsSample>(output.serial).at(-1), output.serial).toSatisfy(isLocal);
    });
  });
});

describe.skipIf(lacks('the 6.1 lab', ...needsOf('6.1')))(
  'Linux 6.1 with the balancing on and CPUs without a tick',
  () => {
    const output = stepsForSuite(
      {
        packed: 'dino run -- mix packed 180 until-settled',
        tickless: `taskset -c 2 dino run -q --interval 0.25 --policy none --record run.jsonl -- taskset -c 5 stream 1 >/dev/null &
        await grep -qs '"add":.{' run.jsonl; await_looks run.jsonl 40; grep -c '"name":"stream"' run.jsonl; kill $!; wait`,
      },
      { system: '6.1', perf: true, balancing: true, bootFlags: 'nohz_full=4-7' },
    );

    test('the hungry are spread, and their pages follow', () =>
      expect(parseSamples(output.packed).at(-1), output.packed).toSatisfy(isSettled));

    test('a busy thread is busy at every look', () => expect(output.tickless).toBe('1\n'));
  },
);
