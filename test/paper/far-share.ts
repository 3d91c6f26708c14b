// How often register samples and the traced miss rate put a second of a program in the same class. The programs run
// natively, on the inputs that they were traced with. It needs those that test/traces/make.sh names, but no valgrind.
import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { DEFAULTS } from '../../src/core/settings/options.js';
import { variance } from '../../src/tools/experiments/statistics.js';
import { SAMPLES_PER_BURST, type RegisterSample } from '../../src/host/memory.js';
import { readLayout } from '../../src/host/linux/code-map.js';
import { PerfRegisterSampler } from '../../src/host/linux/perf/register-sampler.js';
import { childrenOf } from '../../src/host/linux/children.js';
import { readStat } from '../../src/host/linux/procfs.js';
import { farShareOf, LEAST_SAMPLES, sparseSamples } from '../../src/core/memory/far-share.js';
import { DEVIL_FAR_SHARE } from '../../src/core/tunables.js';
import { MACHINES } from '../../src/tools/simulator/machines.js';
import { mean, median, minBy } from '../../src/util/collections.js';
import { formatPercent } from '../../src/util/units.js';
import { range } from '../support/machines.js';
import { root } from '../support/project.js';
import { secondsOf } from './footprint.js';
import { printTable } from '../docs/figures.js';

const CHOSEN_ON = ['gzip', 'gcc', 'sort', 'hpcc', 'lammps-mpi'];
// hpcc-mpi is missing: on fewer than four free cores, its ranks do little but wait for each other.
const HELD_OUT = ['bzip2', 'xz', 'sqlite', 'perl', 'lammps-salt-mpi'];
const VECTORISED = ['gromacs', 'dgemm', 'sparse'];
// A trace covers 3 or 6 billion instructions, which take about so many turns here.
const BURSTS = 24;
const BURSTS_PER_ESTIMATE = 3;
const MOST_SECONDS = 90;

// Each prints the id of what it has started, and ends that when it is told to.
const RUNNER = `. ${root}/test/traces/programs.sh
  alone() { "$@" >/dev/null 2>&1 </dev/null & echo $!; read -r _; kill $! 2>/dev/null; wait; }
  on_four_ranks() { alone mpirun.openmpi --oversubscribe --mca btl self,vader --mca mpi_yield_when_idle 1 -n 4 "$@"; }
  for name; do "trace_$name"; done`;

async function burstsOf(name: string, started: number) {
  const sampler = new PerfRegisterSampler();
  const bursts: RegisterSample[][] = [];
  const end = performance.now() + 1000 * MOST_SECONDS;
  const isRunning = () => readStat(started)?.isExiting === false && performance.now() < end;
  await setTimeout(name.endsWith('-mpi') ? 1000 : 20);
  const id = name.endsWith('-mpi') ? childrenOf(started)[0]! : started;
  const process = { id, name, program: name, parentId: undefined };
  while (bursts.length < BURSTS && isRunning()) {
    const burst = sampler.begin({ id, process, demandSeconds: 0, runSeconds: 0 }, 'clock');
    while (burst && burst.count() < SAMPLES_PER_BURST && isRunning()) await setTimeout(10);
    // The traces leave out the time in which a rank waits for the others.
    const mpi = readLayout(id).code.filter(({ file }) =>
      /\/libmpi|\/libopen-|mca_|\/libevent/.test(file?.path ?? ''),
    );
    const samples = burst
      ?.samples()
      .filter(({ site }) => !mpi.some(({ start, end }) => start <= site && site < end));
    burst?.close();
    if (samples && samples.length >= LEAST_SAMPLES) bursts.push(samples);
  }
  return bursts;
}

async function sampleAll(names: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), 'dino-far-share-'));
  const shell = spawn('bash', ['-c', RUNNER, 'bash', ...names], { cwd, stdio: ['pipe', 'pipe', 'inherit'] });
  const bursts = new Map<string, RegisterSample[][]>();
  for await (const pid of createInterface({ input: shell.stdout })) {
    const name = names[bursts.size]!;
    bursts.set(name, await burstsOf(name, Number(pid)));
    shell.stdin.write('\n');
  }
  rmSync(cwd, { recursive: true });
  return bursts;
}

export async function farShare() {
  const sampled = await sampleAll([...CHOSEN_ON, ...HELD_OUT, ...VECTORISED]);
  const machines = Object.values(MACHINES).map((build) => build());
  const cases = (names: string[], on = machines) =>
    names.flatMap((name) =>
      on.map((simulated) => {
        const cacheBytes = simulated.machine.cacheShareBytes + simulated.hardware.privateCacheBytes;
        const shares = sampled.get(name)!.map((burst) => farShareOf(burst, sparseSamples(burst, cacheBytes)));
        const seconds = secondsOf(name, simulated);
        return {
          estimates: shares
            .slice(BURSTS_PER_ESTIMATE - 1)
            .map((_, at) => median(shares.slice(at, at + BURSTS_PER_ESTIMATE))),
          hungry: mean(seconds.map(({ isHungry }) => Number(isHungry))),
          misses: mean(seconds.map(({ misses }) => misses)),
        };
      }),
    );
  // Nothing lines the two runs up, so each estimate is set against all seconds of the trace.
  const agreement = (some: ReturnType<typeof cases>, threshold = DEVIL_FAR_SHARE) =>
    mean(
      some.map(({ estimates, hungry }) =>
        mean(estimates.map((share) => (share >= threshold ? hungry : 1 - hungry))),
      ),
    );

  const thresholds = range(17).map((step) => 0.1 + step / 20);
  console.log(
    thresholds
      .map((at) => `${formatPercent(at)}: ${formatPercent(agreement(cases(CHOSEN_ON), at))}`)
      .join(', '),
  );
  console.log(`best: ${minBy(thresholds, (at) => -agreement(cases(CHOSEN_ON), at))}`);
  // For the simulator: how far an estimate's odds lie from those that its miss rate would give it.
  const clamp = (share: number) => Math.min(0.95, Math.max(0.02, share));
  const errors = cases([...CHOSEN_ON, ...HELD_OUT]).flatMap(({ estimates, misses }) =>
    misses < 0.1
      ? []
      : Math.log(
          1 /
            (1 / clamp(median(estimates)) - 1) /
            (misses / DEFAULTS.devilThreshold) /
            (1 / (1 / DEVIL_FAR_SHARE - 1)),
        ),
  );
  console.log(
    `error in the logarithm of the odds: mean ${mean(errors).toFixed(2)}, deviation ${Math.sqrt(variance(errors)).toFixed(2)}`,
  );
  const cells = (name: string) =>
    cases([name]).flatMap((one) => [
      one.misses.toFixed(1),
      formatPercent(median(one.estimates)),
      formatPercent(agreement([one])),
    ]);
  const total = (label: string, names: string[]) => [
    label,
    ...machines.flatMap((machine) => ['', '', `**${formatPercent(agreement(cases(names, [machine])))}**`]),
  ];
  printTable('far-share', [
    ['Program', ...machines.flatMap(({ name }) => [`Misses, ${name}`, 'Far share', 'Same class'])],
    ...CHOSEN_ON.map((name) => [name, ...cells(name)]),
    total('**Those five**', CHOSEN_ON),
    ...HELD_OUT.map((name) => [name, ...cells(name)]),
    ...VECTORISED.map((name) => [name, ...cells(name)]),
    total('**The other eight**', [...HELD_OUT, ...VECTORISED]),
  ]);
}
