// Register samples on this machine's own processor.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { chooseSampler } from '../../src/host/linux/perf/choose-sampler.js';
import { burstOf } from '../support/register-burst.js';
import { bash, scratch, start, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const { source, obstacle } = chooseSampler({ addressSource: 'registers', counters: true }, false);
if (!source) process.stderr.write(`Skipping "register samples": ${obstacle!.cause}\n`);

describe.skipIf(lacksWorkloads('register samples') || (!source && !process.env.CI))(
  'register samples',
  () => {
    test.each([
      ['triad 384', 'devil'],
      ['triad 384 small', 'devil'],
      ['chase 256', 'devil'],
      ['random 1024 small', 'devil'],
      ['gather 512', 'devil'],
      ['lookup 512', 'devil'],
      ['triad 0.25', 'turtle'],
      ['spin 256', 'turtle'],
      ['rare 256', 'turtle'],
    ])('loops %s is a %s', async (loop, expected) => {
      const cwd = scratch();
      const flags = '--verbose --no-counters --address-source registers --interval 0.2 --record run.jsonl';
      const run = start(['dino', 'run', ...`${flags} -- loops ${loop}`.split(' ')], { cwd });
      await run.waitFor(/\n/);
      const intervals = () => readFileSync(`${cwd}/run.jsonl`, 'utf8').split('"type":"interval"').length;
      const classOfJob = () =>
        JSON.parse(bash('dino top --json').stdout).jobs.find(
          ({ job }: { job: string }) => job === `loops ${loop}`,
        )?.threads[0]?.class;
      const before = intervals();
      await until(intervals).toBeGreaterThan(before + 3);
      await until(classOfJob).toBe(expected);
      process.kill(run.pid, 'SIGTERM');
      await run.closed;
      expect(run.output.stderr).toMatch(
        new RegExp(`estimate from register samples[^]*1 ${expected} \\(loops\\): \\d+% of the time`),
      );
      expect(bash('dino report run.jsonl', cwd).stdout).toContain('from register samples');
    });

    test.each(['triad', 'chase', 'random', 'gather', 'lookup'])(
      'every address of %s lies in its array, also once its file is gone',
      async (loop) => {
        const job = start(['sh', '-c', `cp "$(command -v loops)" own; exec ./own ${loop} 64`], {
          cwd: scratch(),
        });
        const [, from, to] = (await job.waitFor(/\d+ (\d+) (\d+)\n/)).map(Number) as [number, number, number];
        for (const step of [':', `rm /proc/${job.pid}/cwd/own`]) {
          bash(step);
          const addresses = (await burstOf(job.pid)).flatMap(({ address }) => address ?? []);
          expect(addresses.length).toBeGreaterThan(80);
          expect(addresses.filter((address) => address < from || address >= to)).toEqual([]);
        }
      },
    );

    test.runIf(process.arch === 'x64')('32-bit code gives no sample', async (context) => {
      const cwd = scratch({ 'old.s': '.globl _start\n_start: mov (%esp), %eax\njmp _start\n' });
      if (
        bash('as --32 old.s -o old.o && ld -m elf_i386 old.o -o old && timeout 0.1 ./old', cwd).status !== 124
      )
        context.skip('this kernel runs no 32-bit programs');
      const job = start(['./old'], { cwd });
      expect(await burstOf(job.pid)).toEqual([]);
    });

    test('doctor tries them on generated code, and a supervisor that does not use them loads no decoder', async () => {
      const { checks, uses } = JSON.parse(
        bash('DINO_COUNTERS=no DINO_ADDRESS_SOURCE=registers dino doctor --json').stdout,
      );
      expect([checks.sampling.status, uses.estimate]).toEqual(['ok', 'registers']);
      const spy = `cp -a "$(dirname "$(readlink -f "$(command -v dino)")")"/../{bin,dist,package.json} .; ln -s "$(dirname "$(command -v dino)")/../node_modules"
      echo 'require("fs").writeFileSync("loaded", "")' >dist/iced.cjs`;
      const run = (flags: string, awaited: string) =>
        `bin/dino run ${flags} --interval 0.1 --record r$RANDOM -- timeout 60 sh -c 'stream 64 & until ${awaited}; do sleep 0.1; done; kill $!' >/dev/null 2>&1; ls loaded; rm r*`;
      expect(
        bash(
          `${spy}\n${run('--address-source off', 'grep -qs cpuSeconds r*')}; echo then; ${run('--address-source registers', '[ -e loaded ]')}`,
        ).stdout,
      ).toBe('then\nloaded\n');
    });
  },
);
