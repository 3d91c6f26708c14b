import { SAMPLES_PER_BURST } from '../../src/host/memory.js';
import { sum } from '../../src/util/collections.js';
import { seededRandom } from '../../src/util/random.js';
import { MIB } from '../../src/util/units.js';
import { COSTS, type FakeHost, type FakeThread } from './fake-host.js';
import { mebibytesOn, type FakeMapping } from './fake-memory.js';
import { range } from './machines.js';

/** What each thread really uses, which dino can only estimate. By default, all mappings of its process. */
export type Uses = (thread: FakeThread) => readonly FakeMapping[];
export const ALL: Uses = ({ process }) => process.mappings;

/** The pages in use are the first of their mapping. */
const hotPart = (area: FakeMapping) => ({
  ...area,
  pages: area.pages.subarray(0, area.use * area.pages.length),
});

/** The true share of the job's hot memory that is on the node of the thread that uses it. */
export function trueLocality(host: FakeHost, uses = ALL) {
  const total = (bytes: (area: FakeMapping, thread: FakeThread) => number) =>
    sum(host.alive, (thread) => sum(uses(thread), (area) => bytes(hotPart(area), thread)));
  return (
    total((area, thread) => mebibytesOn(area, host.nodeOf(thread)) * MIB) /
      total(({ pages }) => pages.length * 4096) || 0
  );
}

/** Gives the host a source of address samples, drawn from what the threads use. */
export function addSampler(host: FakeHost, isPrecise: boolean, uses = ALL, perSecond?: number) {
  const random = seededRandom(7);
  let drained = 0;
  const dueBy = (rate: number) => -drained + (drained = Math.floor(host.now() * rate));
  let watched: readonly FakeThread[] = [];
  const draw = (area: FakeMapping) => area.start + Math.floor(random() * area.use * area.pages.length) * 4096;
  host.sampler = {
    source: isPrecise ? 'pebs' : 'page-faults',
    isPrecise,
    lost: 0,
    unsampled: 0,
    watch: (threads) => void (watched = threads as FakeThread[]),
    drain: () => {
      const count = perSecond === undefined ? Math.max(8, Math.min(40, dueBy(40))) : dueBy(perSecond);
      return watched.flatMap((thread) => {
        const areas = uses(thread).filter(({ use }) => use > 0);
        return range(areas.length && count).map(() => ({
          thread,
          address: draw(areas[Math.floor(random() * areas.length)]!),
        }));
      });
    },
  };
}

/** Gives the host register samples. `addressOf` may replace the draw from what a thread uses: null is unreadable code. */
export function addRegisters(
  host: FakeHost,
  uses = ALL,
  addressOf?: (thread: FakeThread, runSeconds: number) => number | undefined | null,
) {
  const random = seededRandom(7);
  const draw = (thread: FakeThread) => {
    const areas = uses(thread).filter(({ use }) => use > 0);
    const area = areas[Math.floor(random() * areas.length)];
    // A quiet thread reaches its memory too, but seldom.
    if (!area || (thread.misses! < 2 && random() > 0.1)) return undefined;
    return area.start + Math.floor(random() * area.use * area.pages.length * 4096);
  };
  const log = { bursts: [] as { thread: FakeThread; trigger: string; at: number }[], open: 0 };
  host.registers = {
    begin(thread: FakeThread, trigger) {
      const began = thread.runSeconds;
      const count = () => Math.min(SAMPLES_PER_BURST, Math.floor(1000 * (thread.runSeconds - began)));
      log.bursts.push({ thread, trigger, at: host.now() });
      log.open++;
      return {
        count,
        samples() {
          host.spend(COSTS.samples);
          return range(count())
            .map((step) => (addressOf ?? draw)(thread, began + step / 1000))
            .flatMap((address) => (address === null ? [] : { site: 1, address }));
        },
        close: () => void log.open--,
      };
    },
  };
  return log;
}

/** One process, with a hungry thread on each of these CPUs. */
export function team(
  host: FakeHost,
  cpus: number[],
  mappings: FakeMapping[],
  traits: Partial<FakeThread> = {},
) {
  const process = { id: host.nextId++, name: 'app', program: 'app', parentId: 1, mappings };
  return cpus.map((cpu) => host.spawn({ process, cpu, misses: 30, ...traits }));
}

/** Gives the host slow samples of the code, of which this fraction lies in MPI. */
export function addCodeSamples(host: FakeHost, inMpi: (thread: FakeThread) => number) {
  host.code = {
    begin: () => undefined,
    stream(thread: FakeThread, periodSeconds) {
      const [began, fraction] = [thread.runSeconds, inMpi(thread)];
      let taken = 0;
      return {
        read: () =>
          range(Math.floor((thread.runSeconds - began) / periodSeconds) - taken).map(
            () => Math.floor(++taken * fraction) - Math.floor((taken - 1) * fraction),
          ),
        close: () => {},
      };
    },
    spinsAt: (_, sites) => sites.flatMap((site) => (site ? { library: 'mpi' as const, isYield: false } : [])),
  };
}
