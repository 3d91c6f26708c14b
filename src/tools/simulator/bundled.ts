// Workloads made of the traces, with one thread for each core of the machine.
import { UserError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import { CURVE_BYTES } from './model.js';
import {
  MPI_PROGRAMS,
  PAGES_IN_SECOND,
  PROGRAMS,
  TRACE_PAGE_BYTES,
  tracesOf,
  WINDOW_INSTRUCTIONS,
  type Trace,
} from './traces.js';
import type { Phase, ProcessPlan, Use, Workload } from './workload.js';

/** valgrind is too slow for more than seconds of a program. So a window stands for this many, which is about a second. */
const STRETCH = 100;
// A traced MPI job is run this many times over.
const MPI_LOOPS = 2;
const SERVER = { threadsEach: 4, sharedShare: 0.25 };
const TABLE_SHARE = 0.8;

function phasesOf(trace: Trace, stretch: number, windows = trace.windows.length, loops = 1): Phase[] {
  const once = trace.windows.slice(0, windows).map((window) => ({
    instructions: WINDOW_INSTRUCTIONS * stretch,
    curve: window.slice(0, CURVE_BYTES.length),
    footprintBytes: window[PAGES_IN_SECOND]! * TRACE_PAGE_BYTES,
  }));
  // With less stretch it is repeated, so that the work stays the same.
  return Array.from({ length: Math.round((loops * STRETCH) / stretch) }, () => once).flat();
}

const useOf = ({ pages, missed }: Trace, copy = 0, share = 1): Use => ({
  offsetBytes: copy * pages * TRACE_PAGE_BYTES,
  bytes: pages * TRACE_PAGE_BYTES,
  share,
  missed,
});

const processOf = (name: string, trace: Trace, phases: readonly Phase[]): ProcessPlan => ({
  name,
  bytes: trace.pages * TRACE_PAGE_BYTES,
  threads: [{ phases, uses: [useOf(trace)] }],
});

const repeatTo = <T>(length: number, items: readonly T[]): T[] =>
  Array.from({ length }, (_, index) => items[index % items.length]!);

type Build = (cores: number, stretch: number) => Pick<Workload, 'kind' | 'processes'>;

const mixOf =
  (...programs: string[]): Build =>
  (cores, stretch) => ({
    kind: 'mix',
    processes: repeatTo(
      cores,
      programs.map((name) => processOf(name, tracesOf(name)[0]!, phasesOf(tracesOf(name)[0]!, stretch))),
    ),
  });

const ranksOf =
  (program: string): Build =>
  (cores, stretch) => {
    const ranks = tracesOf(program);
    const windows = Math.min(...ranks.map((rank) => rank.windows.length));
    return {
      kind: 'lockstep',
      processes: repeatTo(
        cores,
        ranks.map((rank) => processOf(program, rank, phasesOf(rank, stretch, windows, MPI_LOOPS))),
      ),
    };
  };

/** Composed, not traced as such: each thread runs sqlite's trace on a copy of its own, and on one that all share. */
const servers: Build = (cores, stretch) => {
  const trace = tracesOf('sqlite')[0]!;
  const { threadsEach, sharedShare } = SERVER;
  const threads = Array.from({ length: threadsEach }, (_, index) => ({
    phases: phasesOf(trace, stretch),
    uses: [useOf(trace, 0, sharedShare), useOf(trace, index + 1, 1 - sharedShare)],
  }));
  const server = { name: 'server', bytes: (threadsEach + 1) * trace.pages * TRACE_PAGE_BYTES, threads };
  const count = Math.max(1, Math.floor(cores / 2 / threadsEach));
  return {
    kind: 'mix',
    processes: [
      ...repeatTo(count, [server]),
      ...mixOf('gzip')(Math.max(0, cores - count * threadsEach), stretch).processes,
    ],
  };
};

/** Composed too: one process whose threads wait for each other. Each runs a trace on a part of its own, and on a table that one of them filled. */
const teamOf =
  (programs: string[], { tableShare = 0, isTouchedSerially = false } = {}): Build =>
  (cores, stretch) => {
    const traces = programs.map((name) => tracesOf(name)[0]!);
    const windows = Math.min(...traces.map((trace) => trace.windows.length));
    const phases = new Map(traces.map((trace) => [trace, phasesOf(trace, stretch, windows)]));
    const table = tableShare > 0 ? [useOf(traces[0]!, 0, tableShare)] : [];
    let bytes = table[0]?.bytes ?? 0;
    const threads = repeatTo(cores, traces).map((trace) => {
      const own = { ...useOf(trace, 0, 1 - tableShare), offsetBytes: bytes };
      bytes += own.bytes;
      return { phases: phases.get(trace)!, uses: [...table, own] };
    });
    const memoryShares = isTouchedSerially ? new Map([[0, 1]]) : undefined;
    return { kind: 'lockstep', processes: [{ name: 'team', bytes, threads, memoryShares }] };
  };

export const WORKLOADS: Readonly<Record<string, Build>> = {
  mix: mixOf(...PROGRAMS),
  'two-kinds': mixOf('hpcc', 'gzip'),
  ...Object.fromEntries(MPI_PROGRAMS.map((program) => [program, ranksOf(program)])),
  servers,
  'private-parts': teamOf(['hpcc', 'gzip']),
  'serial-touch': teamOf(['sort'], { isTouchedSerially: true }),
  'shared-table': teamOf(['sqlite'], { tableShare: TABLE_SHARE }),
};

export function bundledWorkload(name: string, cores: number, stretch = STRETCH): Workload {
  const names = Object.keys(WORKLOADS);
  if (!names.includes(name))
    throw new UserError(
      `There is no workload "${name}": there are ${names.join(', ')}.${didYouMean(name, names)}`,
    );
  return { name, hasCounters: true, hasSamples: true, ...WORKLOADS[name]!(cores, stretch) };
}
