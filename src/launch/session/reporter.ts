import { hostname } from 'node:os';
import type { Emit } from '../../core/events.js';
import { sayThroughTask } from '../../host/linux/borrowed-stderr.js';
import type { JobModel } from '../../output/report/job-model.js';
import { LiveMessages } from '../../output/report/live.js';
import { SummaryFile } from '../../output/report/summary-file.js';
import { summaryOf } from '../../output/report/summary.js';
import { onToleratedError } from '../../util/errors.js';
import { sayTo, type Say } from '../../util/stderr.js';
import { DESCRIPTORS, type SupervisorConfig } from './supervisor-config.js';

// A file is rewritten as the job runs, because SLURM may kill the supervisor with it: when the run has grown by a
// tenth, within these bounds.
const REWRITE_SECONDS = { least: 2, most: 600 };

/** All that a supervisor tells the user, on the job's stderr or in a file. */
export class Reporter {
  readonly say: Say;
  /** The path of the job's recording. */
  recording: string | undefined;
  private hasLeft = false;
  private readonly file: SummaryFile | undefined;
  private readonly host: string | undefined;
  private readonly live: LiveMessages;
  private rewriteAt = 0;
  private hasConcluded = false;

  constructor(
    private readonly config: SupervisorConfig,
    private readonly model: JobModel,
    seconds: () => number,
  ) {
    const { job, settings, audience } = config;
    this.file = audience?.kind === 'file' ? new SummaryFile(audience.path) : undefined;
    this.say =
      this.file?.say ??
      (audience?.kind === 'task' ? sayThroughTask(audience.pid) : sayTo(DESCRIPTORS.messages));
    const isOneOfSeveral = job.kind !== 'launched' && audience?.kind !== 'terminal';
    this.host = isOneOfSeveral ? hostname() : undefined;
    this.live = new LiveMessages(settings, model, seconds, this.say, audience?.kind === 'terminal');
    if (settings.verbose) onToleratedError(this.live.onError);
  }

  readonly onEvent: Emit = (event) => {
    this.live.onEvent(event);
    this.hasLeft ||= event.type === 'leave';
    if (this.config.audience?.kind === 'task' && event.type === 'interval') this.say();
    if (!this.file || event.type !== 'interval' || event.seconds < this.rewriteAt) return;
    this.rewriteAt =
      event.seconds + Math.min(Math.max(event.seconds / 10, REWRITE_SECONDS.least), REWRITE_SECONDS.most);
    this.tell();
  };

  /** Gives the summary, once. */
  conclude(): void {
    if (!this.hasConcluded) this.tell();
    this.hasConcluded = true;
  }

  private tell(): void {
    if (this.config.settings.quiet) return;
    const { host, recording, hasLeft } = this;
    const lines = summaryOf(this.model, { verbose: this.config.settings.verbose, host, recording, hasLeft });
    if (this.file) this.file.write(lines);
    else this.say(...lines);
  }
}
