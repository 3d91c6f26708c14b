// Page faults fill the same ring as PEBS and IBS, so they test it on any machine.
import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { describe, expect, onTestFinished, test } from 'vitest';
import { chooseSampler } from '../../src/host/linux/perf/choose-sampler.js';
import { SampleStream } from '../../src/host/linux/perf/sample-stream.js';
import { decodeRecords, SAMPLE_FIELDS } from '../../src/host/linux/perf/records.js';
import { PerfSampler } from '../../src/host/linux/perf/sampler.js';
import { readPerfData } from '../support/perf-data.js';
import { root } from '../support/project.js';
import { bash, scratch, start, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const { source, obstacle } = chooseSampler({ addressSource: 'page-faults', counters: true }, false);
if (!source) process.stderr.write(`Skipping "real samples": ${obstacle!.cause}\n`);

describe.skipIf(lacksWorkloads('real samples', 'perf') || (!source && !process.env.CI))(
  'real samples',
  () => {
    test("a thread's addresses come through a ring that wraps and overflows, and closing frees it", async () => {
      const job = start(['faults']);
      const [from, to] = (await job.waitFor(/(\d+) (\d+)\n/)).slice(1).map(Number) as [number, number];
      const thread = {
        id: job.pid,
        demandSeconds: 0,
        process: { id: job.pid, name: 'faults', program: 'faults', parentId: undefined },
      };
      const sampler = new PerfSampler(source!);
      onTestFinished(() => sampler.watch([], []));
      sampler.watch([thread], []);

      const addresses: number[] = [];
      await until(
        () => addresses.push(...sampler.drain().map(({ address }) => address)) > 20_000 && sampler.lost > 0,
      ).toBe(true);
      expect(
        addresses.filter((address) => address >= from && address < to && address % 4096 === 0).length /
          addresses.length,
      ).toBeGreaterThan(0.99);
      sampler.watch([], []);
      expect(readFileSync('/proc/self/maps', 'utf8')).not.toContain('perf_event');
    });

    test('hundreds of threads share the locked memory, and those that do not fit are counted', async () => {
      const THREADS = 400;
      const job = start(['idle', String(THREADS - 1)]);
      await job.waitFor(/ready/);
      // Root is held to the limit only without this capability.
      const limited = process.getuid!() === 0 ? 'setpriv --bounding-set=-ipc_lock' : '';
      const unsampled = (kibibytes: number) =>
        Number(
          bash(
            `ulimit -l ${kibibytes}; ${limited} ${root}/node_modules/.bin/tsx ${root}/test/e2e/sample-many.ts ${job.pid}`,
          ).stdout || NaN,
        );

      // The smallest ring is two pages, and the kernel grants each user 129 pages for each CPU.
      expect(unsampled(THREADS * 8)).toBe(0);
      expect(unsampled(0)).toBe(Math.max(0, THREADS - Math.floor((129 * cpus().length) / 2)));
    });

    test('a source that would interrupt the job 5,000 times a second is held to the budget', async () => {
      const job = start(['stream', '1']);
      await job.waitFor(/\n/);
      const attributes = { type: 1, config: 0n, samplePeriod: 200_000, sampleType: SAMPLE_FIELDS.tid };
      const stream = new SampleStream({ attributes, interrupts: true }, { thread: job.pid }, 8);
      onTestFinished(() => stream.close());
      const began = performance.now();
      let taken = 0;
      await until(() => (taken += stream.read(1).taken)).toBeGreaterThan(300);
      expect(taken).toBeLessThanOrEqual(90 * (2.1 + (performance.now() - began) / 1000));
    });

    test('a recording by perf decodes as perf decodes it', () => {
      const dir = scratch();
      const { stdout } = bash(
        'perf record -q -d -e page-faults:u -c 1 -o data -- ls / >/dev/null; perf script -i data -F tid,addr',
        dir,
      );
      const expected = stdout
        .trim()
        .split('\n')
        .map((line) => line.trim().split(/\s+/).join(' '));
      const { records, sampleType } = readPerfData(`${dir}/data`);
      expect(expected.length).toBeGreaterThan(20);
      expect(
        decodeRecords(records, sampleType)
          .samples.map(({ thread, address }) => `${thread} ${address.toString(16)}`)
          .sort(),
      ).toEqual(expected.sort());
    });
  },
);
