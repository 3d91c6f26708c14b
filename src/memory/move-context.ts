import type { Settings } from '../config/options.js';
import type { Emit } from '../host/events.js';
import type { Host, JobProcess, JobThread } from '../host/host.js';
import { MIB } from '../util/units.js';
import { MoveBudget } from './budget.js';
import { Transfer, type TransferRequest } from './transfer.js';

/** Less than this stays in the cache, wherever its pages are. */
export const WORTH_MOVING_BYTES = 4 * MIB;

/** What the two movers share. */
export class MoveContext {
  /** The node of each thread whose memory is to follow it. */
  nodeOfThread: ReadonlyMap<JobThread, number | undefined> = new Map();
  /** The nodes that pages may move between. */
  movableNodes: ReadonlySet<number> = new Set();
  /** Processes that a mover is at work on. The other leaves them be. */
  readonly moving = new Set<JobProcess>();
  private readonly budget: MoveBudget;

  constructor(
    readonly host: Host,
    readonly settings: Settings,
    readonly emit: Emit,
    readonly signal: AbortSignal,
  ) {
    this.budget = new MoveBudget(host, settings.migrationRate * MIB, signal);
  }

  async transfer(request: TransferRequest, reason: 'remote samples' | 'hot mappings'): Promise<Transfer> {
    const { process, node } = request;
    const transfer = await new Transfer(this.host.memory, this.budget, request).run();
    if (transfer.movedBytes > 0)
      this.emit({ type: 'pages', process, node, bytes: transfer.movedBytes, reason });
    if (transfer.stoppedBy === 'full')
      this.emit({ type: 'note', text: `node ${node} was too full to take more pages` });
    return transfer;
  }
}
