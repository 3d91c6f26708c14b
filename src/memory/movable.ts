import type { Host, JobProcess } from '../host/host.js';
import type { Mapping } from '../host/memory.js';

const FRESH_SECONDS = 2;
// Reading it walks the page tables, which for a large process is slow. This keeps that under 1% of a core.
const FRESH_PER_READ = 100;

/** The mappings of one process that dino may move: private, and without a policy of the user's. */
export class MovableMappings {
  private mappings = Promise.resolve<readonly Mapping[]>([]);
  private freshUntil = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly process: JobProcess,
  ) {}

  get(): Promise<readonly Mapping[]> {
    if (this.host.now() >= this.freshUntil) this.mappings = this.read();
    return this.mappings;
  }

  private async read(): Promise<readonly Mapping[]> {
    const began = this.host.now();
    this.freshUntil = Infinity;
    const mappings = await this.host.memory.mappings(this.process);
    const residences = await this.host.memory.residences(this.process);
    const movable =
      mappings?.filter(
        ({ kind, start }) => kind === 'private' && residences?.get(start)?.hasUserPolicy === false,
      ) ?? [];
    this.freshUntil = began + Math.max(FRESH_SECONDS, FRESH_PER_READ * (this.host.now() - began));
    return movable;
  }
}
