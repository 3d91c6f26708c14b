// Adds turns of samples up by function and by data.
import type { JobProcess, JobThread } from '../host/job.js';
import type { MemoryHost, RegisterSample } from '../host/memory.js';
import { hasUserPolicyAt } from '../linux/memory-policy.js';
import type { Layout } from '../linux/code-map.js';
import { farSamples, sparseSamples } from '../memory/far-share.js';
import type { Profile } from '../recording/profile-format.js';
import type { Machine } from '../topology/machine.js';
import { getOrAdd, groupBy } from '../util/collections.js';
import { DataFinder } from './data-finder.js';
import { HotCodeTable } from './hot-code.js';
import { HotDataTable } from './hot-data.js';
import { NameCache, Names, type CodePlace } from './names.js';
import type { SourceLine } from './source-lines.js';
import type { Touches } from './touches.js';

const MOST_ROWS = { functions: 10, data: 6 };
/** Of the job's time. Less is not listed. */
const LEAST_SHARE = 0.01;

export interface SampledTurn {
  readonly thread: JobThread;
  /** Where it ran, or -1. */
  readonly node: number;
  /** The run time that the turn stands for. */
  readonly seconds: number;
  /** Those of all samples, also the ones whose address is not known. */
  readonly sites: readonly number[];
  readonly samples: readonly RegisterSample[];
  readonly layout: Layout;
  readonly touches: Touches | undefined;
  /** The ids of the job's busy threads, by process. */
  readonly busy: ReadonlyMap<JobProcess, ReadonlySet<number>>;
}

const shareOf = (part: number, whole: number): number => Number(Math.min(1, part / whole).toFixed(3));

export class ProfileTables {
  private readonly cache = new NameCache();
  private readonly code = new HotCodeTable();
  private readonly data = new HotDataTable();
  private seconds = 0;
  private samples = 0;
  private hasSeveralNodes = false;

  constructor(private readonly memory: Pick<MemoryHost, 'locate'>) {}

  add(turn: SampledTurn, machine: Machine): void {
    const { thread, sites, samples, layout, busy } = turn;
    const { process } = thread;
    const each = turn.seconds / sites.length;
    const names = new Names(process.id, layout, this.cache);
    const places = new Map<number, CodePlace>();
    const placeOf = (site: number): CodePlace => getOrAdd(places, site, () => names.codeAt(site));
    this.seconds += turn.seconds;
    this.samples += sites.length;
    this.hasSeveralNodes ||= machine.movableNodes.size > 1;
    for (const site of sites) this.code.of(placeOf(site)).add(placeOf(site), each);

    const far = farSamples(samples, sparseSamples(samples, machine.cacheShareBytes));
    const addresses = far.map((place) => samples[place]!.address!);
    const nodes = this.hasSeveralNodes && far.length > 0 ? this.memory.locate(process, addresses) : undefined;
    const finder = new DataFinder(layout, names, turn.touches);
    const accesses = addresses.map((address, index) => {
      const node = !nodes ? turn.node : 'failed' in nodes ? -1 : nodes[index]!;
      const hot = this.code.of(placeOf(samples[far[index]!]!.site));
      hot.farSeconds += each;
      if (node >= 0 && turn.node >= 0 && node !== turn.node) hot.remoteSeconds += each;
      return { thread: thread.id, address, threadNode: turn.node, node, ...finder.at(address) };
    });

    for (const own of groupBy(accesses, ({ kind }) => kind.key).values()) {
      const data = this.data.of(process, own[0]!.kind);
      data.seconds += each * own.length;
      const threads = busy.get(process)!;
      const example = data.add(process, own, threads, (other) => busy.has(other));
      // Asking walks the process's page tables, so it is done once, and only where a finding may depend on it.
      const mayBeBlamed = threads.size > 1 && own[0]!.stretch.soleThread !== undefined;
      if (!example || example.hasPolicy !== undefined || !mayBeBlamed) continue;
      example.hasPolicy = false;
      void hasUserPolicyAt(process, own[0]!.address).then((has) => (example.hasPolicy = has));
    }
  }

  /** Undefined until there are samples. */
  describe(findLines?: (places: CodePlace[]) => Map<CodePlace, SourceLine | undefined>): Profile | undefined {
    if (this.seconds === 0) return undefined;
    const isListed = ({ seconds }: { seconds: number }): boolean => seconds >= LEAST_SHARE * this.seconds;
    const functions = this.code.all.filter(isListed).slice(0, MOST_ROWS.functions);
    const data = this.data.all.filter(isListed).slice(0, MOST_ROWS.data);
    const places = functions.map(({ place }) => place);
    const lines = findLines?.([...data.flatMap(({ toucher }) => toucher ?? []), ...places]);
    return {
      samples: this.samples,
      functions: functions.map(({ seconds, farSeconds, remoteSeconds }, index) => ({
        name: places[index]!.name,
        file: places[index]!.file,
        source: lines?.get(places[index]!)?.source ?? null,
        share: shareOf(seconds, this.seconds),
        far: shareOf(farSeconds, seconds),
        remote: this.hasSeveralNodes ? shareOf(remoteSeconds, seconds) : null,
      })),
      data: data.map((one) =>
        one.describe(shareOf(one.seconds, this.seconds), one.toucher && lines?.get(one.toucher)),
      ),
    };
  }
}
