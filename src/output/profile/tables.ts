// Adds bursts of samples up by function and by data.
import type { EventOf } from '../../core/events.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { MemoryHost } from '../../host/memory.js';
import { mappingAt } from '../../host/linux/code-map.js';
import { hasUserPolicyAt } from '../../host/linux/memory-policy.js';
import type { CodePlace } from '../../host/linux/names.js';
import type { PerfRegisterSampler } from '../../host/linux/perf/register-sampler.js';
import type { Profile } from '../recording/profile-format.js';
import type { Machine } from '../../host/topology/machine.js';
import { getOrAdd, groupBy } from '../../util/collections.js';
import { DataFinder } from './data-finder.js';
import { HotCodeTable, type HotFunction } from './hot-code.js';
import { HotDataTable } from './hot-data.js';
import type { SourceLine } from './source-lines.js';
import type { Touches } from './touches.js';

const MOST_ROWS = { functions: 10, data: 6 };
/** Of the job's time. Less is not listed. */
const LEAST_SHARE = 0.01;

interface Burst extends EventOf<'burst'> {
  /** Where the thread ran, or -1. */
  readonly node: number;
  readonly touches: Touches | undefined;
  readonly busy: ReadonlyMap<JobProcess, readonly JobThread[]>;
}

const shareOf = (part: number, whole: number): number => Number(Math.min(1, part / whole).toFixed(3));

export class ProfileTables {
  private readonly code = new HotCodeTable();
  private readonly data = new HotDataTable();
  /** The run time that the slow samples stand for, and the bursts. */
  private seconds = 0;
  private quickSeconds = 0;
  private samples = 0;
  private hasSeveralNodes = false;

  constructor(
    private readonly sampler: Pick<PerfRegisterSampler, 'namesOf'>,
    private readonly memory: Pick<MemoryHost, 'locate'>,
  ) {}

  addTime({ process, sites, seconds }: EventOf<'code'>): void {
    const names = this.sampler.namesOf(process);
    // A process that ended before its first sample was read shows no code.
    if (sites.length === 0 || names.layout.code.length === 0) return;
    for (const place of sites.map((site) => names.codeAt(site)))
      this.code.of(place).add(place, seconds / sites.length);
    this.seconds += seconds;
    this.samples += sites.length;
  }

  addAccesses(burst: Burst, machine: Machine): void {
    const { thread, samples, busy } = burst;
    const { process } = thread;
    const each = burst.seconds / samples.length;
    const names = this.sampler.namesOf(process);
    const { layout } = names;
    const far = burst.far.filter((place) => mappingAt(layout, samples[place]!.address!));
    const functions = new Map<number, HotFunction>();
    const functionAt = (site: number): HotFunction =>
      getOrAdd(functions, site, () => this.code.of(names.codeAt(site)));
    this.quickSeconds += burst.seconds;
    this.hasSeveralNodes ||= machine.movableNodes.size > 1;
    for (const { site } of samples) functionAt(site).quickSeconds += each;

    const addresses = far.map((place) => samples[place]!.address!);
    const nodes = this.hasSeveralNodes && far.length > 0 ? this.memory.locate(process, addresses) : undefined;
    const finder = new DataFinder(layout, names, burst.touches);
    const accesses = addresses.map((address, index) => {
      const node = !nodes ? burst.node : 'failed' in nodes ? -1 : nodes[index]!;
      const hot = functionAt(samples[far[index]!]!.site);
      hot.farSeconds += each;
      if (node >= 0 && burst.node >= 0 && node !== burst.node) hot.remoteSeconds += each;
      return { thread: thread.id, address, threadNode: burst.node, node, ...finder.at(address) };
    });

    for (const own of groupBy(accesses, ({ kind }) => kind.key).values()) {
      const data = this.data.of(process, own[0]!.kind);
      data.seconds += each * own.length;
      const threads = new Set(busy.get(process)!.map(({ id }) => id));
      const example = data.add(process, own, threads, (other) => busy.has(other));
      // Asking walks the process's page tables, so it is done once, and only where a finding may depend on it.
      const mayBeBlamed = threads.size > 1 && own[0]!.extent.leader !== undefined;
      if (!example || example.hasPolicy !== undefined || !mayBeBlamed) continue;
      example.hasPolicy = false;
      void hasUserPolicyAt(process, own[0]!.address).then((has) => (example.hasPolicy = has));
    }
  }

  /** Undefined until there are samples. */
  describe(findLines?: (places: CodePlace[]) => Map<CodePlace, SourceLine | undefined>): Profile | undefined {
    if (this.seconds + this.quickSeconds === 0) return undefined;
    const functions = this.code.all
      .filter(({ seconds }) => seconds > LEAST_SHARE * this.seconds)
      .slice(0, MOST_ROWS.functions);
    const data = this.data.all
      .filter(({ seconds }) => seconds > LEAST_SHARE * this.quickSeconds)
      .slice(0, MOST_ROWS.data);
    const places = functions.map(({ place }) => place);
    const lines = findLines?.([...data.flatMap(({ toucher }) => toucher ?? []), ...places]);
    return {
      samples: this.samples,
      functions: functions.map(({ seconds, quickSeconds, farSeconds, remoteSeconds }, index) => ({
        name: places[index]!.name,
        file: places[index]!.file,
        source: lines?.get(places[index]!)?.source ?? null,
        share: shareOf(seconds, this.seconds),
        far: quickSeconds > 0 ? shareOf(farSeconds, quickSeconds) : null,
        remote: this.hasSeveralNodes && quickSeconds > 0 ? shareOf(remoteSeconds, quickSeconds) : null,
      })),
      data: data.map((one) =>
        one.describe(shareOf(one.seconds, this.quickSeconds), one.toucher && lines?.get(one.toucher)),
      ),
    };
  }
}
