import type { Settings } from '../config/options.js';
import type { Emit } from '../host/events.js';
import type { Host, JobThread } from '../host/host.js';
import type { Machine } from '../topology/machine.js';
import { MappingMover } from './mapping-mover.js';
import { MoveContext } from './move-context.js';
import { SampleMover } from './sample-mover.js';
import type { MemorySurvey } from './survey.js';

/** Makes memory follow threads, by address samples where there are any and by referenced mappings elsewhere. */
export class PageMover {
  private readonly context: MoveContext;
  private readonly byMappings: MappingMover;
  private readonly bySamples: SampleMover | undefined;
  private sampling: Promise<void> | undefined;

  constructor(host: Host, survey: MemorySurvey, settings: Settings, emit: Emit, signal: AbortSignal) {
    const report: Emit = (event) => {
      if (event.type === 'pages' && !settings.dryRun) survey.noteMove(event.process, event.bytes);
      emit(event);
    };
    this.context = new MoveContext(host, settings, report, signal);
    this.bySamples = host.sampler && new SampleMover(this.context, host.sampler);
    // Page faults come only when the kernel's scanner passes by, so they never replace the mappings.
    const samplesSuffice =
      host.sampler !== undefined && host.sampler.source !== 'page-faults' && !settings.dryRun;
    this.byMappings = new MappingMover(
      this.context,
      survey,
      (process) => samplesSuffice && this.bySamples!.hasRecentSamples(process),
    );
  }

  /** Sets the node of each busy thread: undefined for one that is free to roam. The caller never waits for a move. */
  follow(nodeOfThread: ReadonlyMap<JobThread, number | undefined>, machine: Machine): void {
    const { host, emit } = this.context;
    const isPossible = machine.movableNodes.size > 1 && nodeOfThread.size > 1;
    this.context.nodeOfThread = isPossible ? nodeOfThread : new Map();
    this.context.movableNodes = machine.movableNodes;
    this.byMappings.update();

    if (!host.sampler) return;
    host.sampler.watch([...this.context.nodeOfThread.keys()], [...machine.domainOfCpu.keys()]);
    if (host.sampler.unsampled > 0)
      emit({ type: 'note', text: 'some threads had no address samples; raise ulimit -l and ulimit -n' });
    if (isPossible) this.sampling ??= this.bySamples!.run();
  }

  sampledHome(thread: JobThread): number | undefined {
    return this.bySamples?.homeOf(thread);
  }
}
