// Watches one process through its referenced bits: clear them, wait an interval, read smaps.
//
// The job pays for that. Each small page that it touches again costs it a slow page walk, measured at 4 to 5 µs
// in a virtual machine; huge pages cost nothing visible. So every clear is charged as if all small pages were
// touched, and a process is probed only as often as a fixed share of its run time pays for.
import { sum } from '../util/collections.js';
import type { Settings } from '../config/options.js';
import type { JobProcess } from '../host/host.js';
import type { Machine } from '../topology/machine.js';
import { MIB } from '../util/units.js';
import { FootprintEstimate } from './footprint.js';
import type { Mapping, MemoryHost } from '../host/memory.js';
import { toProfile, type MemoryProfile } from './profile.js';

export const STALL_PER_PAGE = 4e-6;
// Nothing can be placed without a first estimate, so that gets more of the job's 1%.
export const STALL_SHARE = { first: 0.006, later: 0.004 };
// Seconds lent for the first estimate, and paid back before any later probe.
const FIRST_ESTIMATE_CREDIT = 1;
// The most that may be saved up, in probes: enough to confirm a change at once.
const SAVED_PROBES = 3;
const INTERVALS_BETWEEN_STEADY_PROBES = 3;
// dino's own time for one window, measured on the same machine.
const READ_SECONDS = 400e-6;
const READ_SECONDS_PER_MAPPING = 20e-6;
const READ_SECONDS_PER_PAGE = 80e-9;

const OBSTACLES = {
  young: 'they were not busy for long enough',
  allocating: 'they were still allocating memory',
  costly: 'a probe of so many small pages would have cost the job more than 1%',
  closed: 'their memory maps cannot be read',
  hugetlb: 'their memory is in hugetlb pages, which show no references',
};

export class ProcessProbe {
  readonly footprint = new FootprintEstimate();
  profile: MemoryProfile | undefined;
  residentBytes: number | undefined;
  /** Moved since the profile was made. Once that is a tenth of it, the profile is put right without a new window. */
  movedBytes = 0;
  obstacle = OBSTACLES.young;
  busyThreads = 1;
  /** The share of the time in which each of them has a CPU. */
  runShare = 1;
  /** Since it last doubled in size. */
  windows = 0;
  /** Intervals since its last window. */
  waited = 0;
  private isWindowOpen = false;
  private mayProbe = false;
  private lastRead: { mappings: number; hugeBytes: number; residentBytes: number } | undefined;
  private lastWindow: Mapping[] | undefined;
  private residentAtLastWindow = Infinity;
  /** The windows that the profile was made from. */
  private located: [Mapping[], Mapping[] | undefined] | undefined;
  private savedSeconds = 0;

  constructor(
    private readonly memory: MemoryHost,
    private readonly process: JobProcess,
    private readonly settings: Pick<Settings, 'interval' | 'classWindow'>,
  ) {}

  get readSeconds(): number {
    return (
      READ_SECONDS +
      (this.lastRead?.mappings ?? 0) * READ_SECONDS_PER_MAPPING +
      this.smallPages * READ_SECONDS_PER_PAGE
    );
  }

  get expectsEstimate(): boolean {
    return (
      this.footprint.bytes === undefined && [OBSTACLES.young, OBSTACLES.allocating].includes(this.obstacle)
    );
  }

  /** Once an interval. Ends the open window, if there is one. */
  async collect(elapsed: number, machine: Machine): Promise<void> {
    const wasOpen = this.isWindowOpen;
    this.isWindowOpen = false;
    this.waited = wasOpen ? 0 : this.waited + Math.max(1, Math.round(elapsed / this.settings.interval));
    this.mayProbe = this.checkSize(machine);

    if (this.mayProbe && wasOpen) await this.readWindow(machine);
    else if (this.mayProbe && !this.isAffordable) await this.lookForHugePages(machine);
    if (this.located && this.movedBytes > sum(this.profile?.hotBytesByNode.values() ?? [], Number) / 10)
      await this.locate(...this.located, machine);
    const share = STALL_SHARE[this.needsFirstEstimate ? 'first' : 'later'];
    const earned = elapsed * this.runShare * share - (wasOpen ? this.stallSeconds : 0);
    this.savedSeconds = Math.min(this.savedSeconds + earned, SAVED_PROBES * this.stallSeconds);
    if (this.mayProbe && !this.isAffordable && this.obstacle !== OBSTACLES.hugetlb)
      this.obstacle = OBSTACLES.costly;
  }

  wantsWindow(): boolean {
    const isResting =
      this.footprint.confirmations >= this.settings.classWindow &&
      this.waited < INTERVALS_BETWEEN_STEADY_PROBES;
    return this.mayProbe && this.isAffordable && !isResting;
  }

  async openWindow(): Promise<void> {
    this.isWindowOpen = await this.memory.clearReferenced(this.process);
    if (!this.isWindowOpen) this.obstacle = OBSTACLES.closed;
  }

  /** A window in which the process slept would make it look quiet. */
  abandonWindow(): void {
    if (this.isWindowOpen) this.savedSeconds -= this.stallSeconds;
    this.isWindowOpen = false;
  }

  /** Returns whether a window would tell more than the size does. */
  private checkSize({ cacheShareBytes }: Machine): boolean {
    const bytes = this.memory.residentBytes(this.process);
    if (bytes === undefined) return false;
    const growth = bytes - (this.residentBytes ?? bytes);
    this.residentBytes = bytes;
    // A rank that was measured while MPI started up is another program once it has its data.
    if (bytes > 2 * this.residentAtLastWindow) this.windows = 0;
    // A page is referenced once when it is first touched, which says nothing about later use.
    if (growth > Math.max(4 * MIB, 0.02 * bytes)) {
      this.obstacle = OBSTACLES.allocating;
      return false;
    }
    if (bytes > cacheShareBytes / 2) return true;
    this.footprint.add(bytes);
    this.profile = this.lastWindow = this.located = undefined;
    return false;
  }

  private async readMappings(): Promise<Mapping[] | undefined> {
    const mappings = await this.memory.mappings(this.process);
    if (!mappings) this.obstacle = OBSTACLES.closed;
    const hugeBytes = sum(mappings ?? [], (mapping) =>
      mapping.kind === 'hugetlb' ? mapping.residentBytes : mapping.hugeBytes,
    );
    this.lastRead = { mappings: mappings?.length ?? 0, hugeBytes, residentBytes: this.residentBytes! };
    return mappings;
  }

  private async readWindow(machine: Machine): Promise<void> {
    const mappings = await this.readMappings();
    if (!mappings) return;
    const referenced = sum(mappings, (mapping) => (mapping.kind === 'code' ? 0 : mapping.referencedBytes));
    const unseen = sum(mappings, (mapping) => (mapping.kind === 'hugetlb' ? mapping.residentBytes : 0));
    if (unseen > Math.max(referenced, 64 * MIB)) this.obstacle = OBSTACLES.hugetlb;
    else this.footprint.add(referenced);

    if (this.lastWindow) await this.locate(mappings, this.lastWindow, machine);
    this.lastWindow = mappings;
    this.residentAtLastWindow = this.residentBytes!;
    this.windows++;
  }

  /** A probe may be cheaper than the size suggests. And if not, resident memory still shows a home. */
  private async lookForHugePages(machine: Machine): Promise<void> {
    if (this.lastRead && this.residentBytes! < 1.1 * this.lastRead.residentBytes) return;
    const mappings = await this.readMappings();
    if (mappings && !this.lastWindow && !this.isAffordable) await this.locate(mappings, undefined, machine);
  }

  private async locate(latest: Mapping[], previous: Mapping[] | undefined, machine: Machine): Promise<void> {
    this.movedBytes = 0;
    this.located = [latest, previous];
    const residences = machine.movableNodes.size > 1 ? await this.memory.residences(this.process) : undefined;
    if (residences) this.profile = toProfile(latest, previous, residences);
  }

  private get smallPages(): number {
    return Math.max(0, (this.residentBytes ?? 0) - (this.lastRead?.hugeBytes ?? 0)) / this.memory.pageBytes;
  }

  private get stallSeconds(): number {
    return (this.smallPages * STALL_PER_PAGE) / this.busyThreads;
  }

  private get needsFirstEstimate(): boolean {
    return this.footprint.bytes === undefined || this.windows < 2;
  }

  /** A first window is of no use without a second, so it waits until both can be paid for. */
  private get isAffordable(): boolean {
    const credit = this.needsFirstEstimate ? FIRST_ESTIMATE_CREDIT : 0;
    return this.stallSeconds * (this.windows === 0 ? 2 : 1) <= this.savedSeconds + credit;
  }
}
