// The decoders on what compilers make of the usual loops, for each vector extension.
import { readFileSync } from 'node:fs';
import * as iced from 'iced-x86';
import { describe, expect, test } from 'vitest';
import { arm64 } from '../../../src/host/decode/arm64.js';
import { x86 } from '../../../src/host/decode/x86.js';
import { root } from '../../support/project.js';
import { burstOf } from '../../support/register-burst.js';
import { bash, scratch, start } from '../../support/shell.js';
import { lacks } from '../../support/tools.js';

const CROSS = 'aarch64-linux-gnu';
const isMissing = lacks('compiled loops', 'clang', 'gfortran', `${CROSS}-gcc`, `${CROSS}-gfortran`);
const sourceFor = (compiler: string) =>
  `${root}/test/workloads/kernels.${compiler.includes('fortran') ? 'f90' : 'c'}`;
const withEach = (compilers: string[], targets: string[]) =>
  compilers.flatMap((compiler) => targets.map((target) => `${compiler} -O3 -ffast-math ${target}`));

const ARCHITECTURES = [
  {
    set: x86(iced),
    objdump: 'objdump -M intel --insn-width=16',
    builds: withEach(
      ['gcc', 'gfortran', 'clang'],
      ['-march=x86-64', '-march=skylake', '-march=skylake-avx512 -mprefer-vector-width=512'],
    ),
    toBytes: (hex: string) => Buffer.from(hex, 'hex'),
    isAccess: (text: string) => /\[(?!rsp|rip)/.test(text) && !/^(lea|(data16 |cs )*nop)/.test(text),
    isGather: (text: string) => /^vp?(gather|scatter)/.test(text),
    hasGathers: (build: string) => build.includes('skylake'),
  },
  {
    set: arm64,
    objdump: `${CROSS}-objdump`,
    builds: withEach(
      [`${CROSS}-gcc`, `${CROSS}-gfortran`, `clang --target=${CROSS}`],
      ['-mcpu=neoverse-n1', '-mcpu=a64fx', '-march=armv8.5-a+sve2'],
    ),
    toBytes: (hex: string) => Buffer.from(hex, 'hex').reverse(),
    isAccess: (text: string) => /\s\[[xz]/.test(text) && !/^adr/.test(text),
    isGather: (text: string) => /^(ld|st).*\[.*z\d/.test(text),
    hasGathers: (build: string) => build.includes('gcc') && !build.includes('n1'),
  },
];

describe.skipIf(isMissing || process.arch !== 'x64')('compiled loops', () => {
  for (const { set, objdump, builds, toBytes, isAccess, isGather, hasGathers } of ARCHITECTURES)
    test.each(builds)('%s: every access that objdump shows is known as one, and each gather', (build) => {
      const { stdout, stderr } = bash(
        `${build} -c ${sourceFor(build)} -o k.o && ${objdump} -d k.o`,
        scratch(),
      );
      const lines = [...stdout.matchAll(/^ +\w+:\t([\da-f ]+)\t(.*)/gm)].map(([, hex, text]) => ({
        text: text!,
        decoded: set.decode(toBytes(hex!.replaceAll(' ', ''))),
      }));
      const accesses = lines.filter(({ text }) => isAccess(text));
      expect(accesses.length, stderr).toBeGreaterThan(10);
      expect(accesses.some(({ text }) => isGather(text)) || !hasGathers(build)).toBe(true);
      const missed = accesses.filter(
        ({ text, decoded }) => !(isGather(text) ? decoded?.gather : decoded?.address),
      );
      const invented = lines.filter(
        ({ text, decoded }) => !text.includes('[') && (decoded?.address ?? decoded?.gather),
      );
      expect([...missed, ...invented].map(({ text }) => text)).toEqual([]);
    });

  const flags = readFileSync('/proc/cpuinfo', 'utf8');
  const runnable = [
    '-march=x86-64',
    ...(flags.includes(' avx2 ') ? ['-march=haswell -mtune=skylake'] : []),
    ...(flags.includes(' avx512vl') ? ['-march=skylake-avx512 -mprefer-vector-width=512'] : []),
  ];
  test.each(withEach(['gcc', 'clang'], runnable))(
    "%s: a sparse product's samples lie in its table",
    async (build) => {
      const job = start(['sh', '-c', `${build} ${sourceFor(build)} -o k && exec ./k`], { cwd: scratch() });
      const [, from, to] = (await job.waitFor(/\d+ (\d+) (\d+)\n/)).map(Number) as [number, number, number];
      const samples = await burstOf(job.pid);
      expect(samples.filter(({ address }) => address! >= from && address! < to).length).toBeGreaterThan(70);
    },
  );
});
