// Feeds the model of one process from its size, its memory maps and its referenced bits. A window is made by clearing
// the bits, waiting an interval, and reading the maps.
import type { Host } from '../../host/host.js';
import type { Mapping } from '../../host/memory.js';
import type { Machine } from '../../host/topology/machine.js';
import { sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import type { Settings } from '../settings/options.js';
import { MOST_PAUSE_SECONDS, NEGLIGIBLE_BYTES } from '../tunables.js';
import {
  LOCK_SECONDS_PER_PAGE,
  scanSecondsOf,
  STALL_SECONDS_PER_PAGE,
  type Budget,
  type Estimate,
} from './budget.js';
import { FootprintEstimate } from './footprint.js';
import type { ProcessMemory } from './process-memory.js';

/** A process that grows by more than this share from one poll to the next is allocating. */
const ALLOCATING_SHARE = 0.02;
const INTERVALS_BETWEEN_STEADY_WINDOWS = 3;
/** A little hugetlb memory, such as a network library's buffers, does not spoil an estimate. */
const MINOR_HUGETLB_BYTES = 64 * MIB;
/** How long the maps are trusted for a move: at least so long, and so many times what reading them takes. */
const FRESH = { seconds: 2, scans: 100 };

const OBSTACLES = {
  young: 'they were not busy for long enough',
  allocating: 'they were still allocating memory',
  costly: 'a probe of so many small pages would have cost the job more than 1%',
  large: 'a probe of so many small pages would have stopped them for more than 10 ms',
  closed: 'their memory maps cannot be read',
  hugetlb: 'their memory is in hugetlb pages, which show no references',
  // A processor sets a bit only when it looks a page up, and may keep all of a process's pages in its TLB.
  unseen: 'they showed no references at all, though they were busy',
};

const referencedIn = (mappings: readonly Mapping[]): number =>
  sum(mappings, ({ referencedBytes }) => referencedBytes);

export class Probe {
  /** Why there is no estimate, while there is none. */
  obstacle = OBSTACLES.young;
  busyThreads = 1;
  /** Counted since the last probe. */
  intervalsWaited = 0;
  private isAllocating = false;
  private isWindowOpen = false;
  private readers = 0;
  /** The probes so far for the present estimate. */
  private windows = 0;
  private residentAtLastWindow = Infinity;
  private lastScan = { mappings: 0, hugeBytes: 0, seconds: 0 };

  constructor(
    readonly memory: ProcessMemory,
    private readonly host: Host,
    private readonly budget: Budget,
    private readonly settings: Pick<Settings, 'classWindow' | 'footprintThreshold'>,
  ) {}

  /** Whether an estimate is only a few polls away. */
  get expectsEstimate(): boolean {
    const isComing = this.obstacle === OBSTACLES.young || this.obstacle === OBSTACLES.allocating;
    return isComing && this.memory.measuredHotBytes === undefined;
  }

  get isFresh(): boolean {
    const age = this.host.now() - this.memory.locatedAt;
    return this.memory.fitsInCache || age < Math.max(FRESH.seconds, FRESH.scans * this.lastScan.seconds);
  }

  /** Whether a walk of its page tables holds its threads up for longer than dino would choose to. */
  get isLarge(): boolean {
    return this.lockSeconds > MOST_PAUSE_SECONDS;
  }

  /** Once an interval, before `scan`. Returns whether there is anything to scan. */
  poll(runSeconds: number, machine: Machine): boolean {
    const { memory, budget } = this;
    this.intervalsWaited = this.isWindowOpen ? 0 : this.intervalsWaited + 1;
    this.checkSize(machine);
    if (!memory.fitsInCache) budget.earnStalls(memory.process, runSeconds, this.estimate, this.stallSeconds);
    // A page is referenced once when it is first touched, which says nothing about later use.
    if (!this.isSteady) this.abandonWindow();
    if (this.readers > 0) return false;
    return this.isSteady && (this.isWindowOpen || memory.hasOutgrownScan || this.reserveRescan());
  }

  /** Ends the open window, if there is one. */
  async scan(machine: Machine): Promise<void> {
    const endsWindow = this.isWindowOpen;
    this.isWindowOpen = false;
    // The first window comes just after a scan, and just before another.
    const locates = !endsWindow || this.memory.hasOutgrownScan || this.windows > 0;
    const mappings = await this.readMaps(machine, endsWindow, locates);
    if (!mappings || !endsWindow) return;

    const referenced = referencedIn(mappings);
    const unseen = sum(mappings, (mapping) => (mapping.kind === 'hugetlb' ? mapping.residentBytes : 0));
    if (unseen > Math.max(referenced, MINOR_HUGETLB_BYTES)) this.obstacle = OBSTACLES.hugetlb;
    else if (referenced === 0) this.obstacle = OBSTACLES.unseen;
    else this.memory.footprint.add(referenced);
    this.memory.hasHugeFootprint =
      sum(mappings, ({ hugeBytes, referencedBytes }) => Math.min(hugeBytes, referencedBytes)) >
      referenced / 2;
    this.residentAtLastWindow = this.memory.residentBytes!;
    this.windows++;
  }

  /** Brings the regions up to date, and leaves an open window open. */
  async refresh(machine: Machine): Promise<void> {
    await this.readMaps(machine, false, true);
  }

  /** Returns whether the regions are old enough to be read again and the budget allows it. If so, charges the budget. */
  reserveScan(): boolean {
    return !this.isFresh && !this.isLarge && this.readers === 0 && this.budget.spendOnScan(this.scanSeconds);
  }

  /** Returns whether a window is wanted, and both the job and dino can afford it. dino's part is then spent. */
  reserveWindow(): boolean {
    const { memory, budget, windows } = this;
    if (memory.isSampledInBursts) return false;
    const isConfirmed = memory.footprint.confirmations >= this.settings.classWindow;
    if (!this.isSteady || (isConfirmed && this.intervalsWaited < INTERVALS_BETWEEN_STEADY_WINDOWS))
      return false;
    if (this.isLarge) {
      if (memory.footprint.bytes === undefined && !memory.hasOutgrownScan) this.obstacle = OBSTACLES.large;
      return false;
    }
    if (!this.affordsWindow) {
      if (this.expectsEstimate) this.obstacle = OBSTACLES.costly;
      return false;
    }
    // An estimate takes at most three windows, and the first does not wait for its turn.
    return (memory.footprint.bytes === undefined && windows < 3) || budget.spendOnScan(this.scanSeconds);
  }

  async openWindow(): Promise<void> {
    this.budget.spendOnStall(this.memory.process, this.stallSeconds);
    this.isWindowOpen = await this.host.memory.clearReferenced(this.memory.process);
    if (!this.isWindowOpen) this.obstacle = OBSTACLES.closed;
  }

  /** A launcher may have reset the policy that the job began with, and a program may set its own. */
  checkPolicy(): void {
    const { host, memory } = this;
    memory.isBalanced = host.kernelBalances && !host.memory.isExempt?.(memory.process);
  }

  abandonWindow(): void {
    this.isWindowOpen = false;
  }

  /** Without windows, nothing else shows where the kernel's balancing takes pages that it has begun to move. */
  private reserveRescan(): boolean {
    const { hot } = this.memory;
    if (!this.memory.isBalanced || this.obstacle !== OBSTACLES.costly || !hot || this.isFresh) return false;
    const isScattered = hot.bytes - (hot.bytesByNode.get(hot.home!) ?? 0) > NEGLIGIBLE_BYTES;
    return isScattered && this.reserveScan();
  }

  private checkSize({ cacheShareBytes }: Machine): void {
    const { memory } = this;
    const bytes = this.host.memory.residentBytes(memory.process);
    if (bytes === undefined) return;
    const muchGrowth = Math.max(NEGLIGIBLE_BYTES, ALLOCATING_SHARE * bytes);
    this.isAllocating = bytes - (memory.residentBytes ?? bytes) > muchGrowth;
    memory.residentBytes = bytes;
    // A process that fits in the cache can run anywhere, whatever it touches. The margin allows for rounding.
    const turtleBytes = (this.settings.footprintThreshold - 0.25) * cacheShareBytes;
    memory.fitsInCache = bytes <= Math.min(turtleBytes, NEGLIGIBLE_BYTES);
    if (this.isAllocating) this.obstacle = OBSTACLES.allocating;
    else if (this.obstacle === OBSTACLES.allocating) this.obstacle = OBSTACLES.young;

    // The process has at least doubled, as every MPI rank does when it starts, so its estimate is out of date.
    if (bytes - this.residentAtLastWindow > Math.max(muchGrowth, memory.footprint.bytes ?? 0)) {
      memory.footprint = new FootprintEstimate();
      this.windows = 0;
      this.residentAtLastWindow = Infinity;
    }
    if (!memory.fitsInCache) return;
    if (bytes !== this.residentAtLastWindow || memory.footprint.bytes !== bytes) memory.footprint.add(bytes);
    this.residentAtLastWindow = bytes;
  }

  private async readMaps(
    { movableNodes }: Machine,
    endsWindow: boolean,
    locates: boolean,
  ): Promise<Mapping[] | undefined> {
    const { host, memory } = this;
    const began = host.now();
    this.readers++;
    const mappings = await host.memory.mappings(memory.process);
    const residences =
      mappings && locates && movableNodes.size > 1 ? await host.memory.residences(memory.process) : undefined;
    this.readers--;
    if (!mappings) {
      this.obstacle = OBSTACLES.closed;
      return undefined;
    }
    this.checkPolicy();
    memory.pinnedBytes = host.memory.pinnedBytes?.(memory.process) ?? 0;
    memory.recordScan({
      at: host.now(),
      mappings,
      residences,
      movableNodes,
      endsWindow: endsWindow && referencedIn(mappings) > 0,
    });
    const hugeBytes = sum(mappings, ({ kind, residentBytes, hugeBytes }) =>
      kind === 'hugetlb' ? residentBytes : hugeBytes,
    );
    this.lastScan = {
      mappings: sum(mappings, ({ pieces = 1 }) => pieces),
      hugeBytes,
      seconds: host.now() - began,
    };
    return mappings;
  }

  get isSteady(): boolean {
    return this.memory.residentBytes !== undefined && !this.isAllocating && !this.memory.fitsInCache;
  }

  /** A first window is of no use without a second, so it waits until both can be paid for. */
  private get affordsWindow(): boolean {
    const seconds = this.stallSeconds * (this.windows === 0 ? 2 : 1);
    return this.budget.affordsStall(this.memory.process, seconds, this.estimate);
  }

  private get estimate(): Estimate {
    return this.memory.footprint.bytes === undefined || this.windows < 2 ? 'first' : 'later';
  }

  private get smallPages(): number {
    return (
      Math.max(0, (this.memory.residentBytes ?? 0) - this.lastScan.hugeBytes) / this.host.memory.pageBytes
    );
  }

  private get lockSeconds(): number {
    return this.smallPages * LOCK_SECONDS_PER_PAGE;
  }

  /** As if every small page were touched again. The threads share that, but all wait for the clear and the two reads. */
  private get stallSeconds(): number {
    return (this.smallPages * STALL_SECONDS_PER_PAGE) / this.busyThreads + 3 * this.lockSeconds;
  }

  private get scanSeconds(): number {
    return scanSecondsOf(this.lastScan.mappings, this.smallPages);
  }
}
