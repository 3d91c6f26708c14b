import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Emit } from '../../core/events.js';
import type { Host } from '../../host/host.js';
import type { Ending } from '../../host/job.js';
import { inProcess, inThread } from '../../policy/isolation/runners.js';
import { startPolicy } from '../../policy/isolation/start.js';
import { exemptFromBalancing } from '../../host/linux/balancing.js';
import { LinuxHost } from '../../host/linux/host.js';
import { endProcess, forbidCoreFiles } from '../../host/linux/process.js';
import { KERNEL_HAS, namespacesOfThisProcess } from '../../host/linux/procfs.js';
import { FoundScope } from '../../host/linux/scopes/found.js';
import { JoinedScope } from '../../host/linux/scopes/joined.js';
import { LaunchedScope } from '../../host/linux/scopes/launched.js';
import type { Scope } from '../../host/linux/scopes/scope.js';
import { CATCHABLE_SIGNALS, setDisposition, SIGNALS } from '../../host/linux/signals.js';
import { RecordingFile } from '../../output/recording/file.js';
import type { Line } from '../../output/recording/format.js';
import { Recorder } from '../../output/recording/recorder.js';
import { JobModel } from '../../output/report/job-model.js';
import { statusOf } from '../../output/report/status.js';
import { verdictOf } from '../../output/report/verdict.js';
import type { StartedRank } from '../../host/shares/rank.js';
import { Supervisor } from '../../core/supervisor.js';
import { messageOf } from '../../util/errors.js';
import { Watchdog } from './watchdog.js';
import { guardMemory } from './memory-guard.js';
import { watchForRemoteWork } from './out-of-reach.js';
import { Recording } from './recording.js';
import { Reporter } from './reporter.js';
import { CONTAINER_ADVICE, serveRequests, type JoinRequest } from './requests.js';
import { serveStatus } from './status-socket.js';
import { DESCRIPTORS, STOPPED_BY_FAULT, type SupervisorConfig } from './supervisor-config.js';

/** A supervisor on this machine, from its config to the end of its process. */
export class Session {
  /** Resolves once the work of starting is done, which for a job's sake includes loading a built-in policy. */
  isUp: Promise<unknown> = Promise.resolve();
  /** How the job ended, where the supervisor's parent is the job's too. */
  ending: Ending | undefined;
  private supervisor: Supervisor | undefined;
  private readonly model: JobModel;
  private readonly recorder: Recorder;
  private readonly reporter: Reporter;
  private readonly listeners: Emit[];
  private readonly watchdog: Watchdog | undefined;
  private recording: Recording | undefined;
  private isEnding = false;
  private hasRefusedRank = false;

  /** `saveMasks` is for a supervisor whose parent gives the masks back if it dies. */
  constructor(
    private readonly config: SupervisorConfig,
    private readonly saveMasks?: Host['saveMasks'],
  ) {
    if (!saveMasks && !config.isClosedToOwner) this.watchdog = new Watchdog(config.audience === undefined);
    this.model = new JobModel(config.settings);
    const onLine = (line: Line): void => {
      this.model.onLine(line);
      this.recording?.onLine(line);
    };
    this.recorder = new Recorder(onLine, () => performance.now() / 1000);
    this.reporter = new Reporter(config, this.model, () => this.recorder.seconds);
    this.listeners = [this.recorder.onEvent, this.reporter.onEvent];
  }

  /** Unless it is to wait for ranks, it is watching the job when this returns. */
  start(): void {
    // A batch system signals every process of a job, and those signals are meant for the job.
    for (const signal of CATCHABLE_SIGNALS) if (signal !== SIGNALS.SIGCHLD) setDisposition(signal, 'ignore');
    process.on('uncaughtException', (error) => this.finish(error));
    process.on('SIGTERM', () => this.finish());
    process.title = 'dino supervisor';
    forbidCoreFiles();
    guardMemory((why) => this.finish(why));

    const { job } = this.config;
    const onEnd = (): void => this.onJobEnd();
    if (job.kind === 'launched') return this.supervise(new LaunchedScope(job.wrapper));
    if (job.kind === 'found') return this.supervise(new FoundScope(job.search, job.waits ? () => {} : onEnd));
    const scope = new JoinedScope(onEnd);
    if (job.kind === 'process') return scope.join(job.pid, job.offer) ? this.supervise(scope) : this.finish();
    serveRequests(DESCRIPTORS.listener, (request, sender, socket) => {
      this.admit(scope, request, sender);
      socket.end('\n');
    });
  }

  /** Gives the masks back and ends the process. */
  finish(...faults: unknown[]): never {
    this.isEnding = true;
    try {
      this.supervisor?.stop();
      this.watchdog?.dismiss();
    } catch (error) {
      faults.push(error);
    }
    if (faults.length > 0)
      this.reporter.say(
        `supervision stopped: ${messageOf(faults[0])}. The job runs on with its own CPU masks.`,
      );
    this.conclude(this.ending !== undefined);
    // Out of descriptors, it cannot check whom it would give a mask back to. Its parent then does that.
    endProcess({ code: faults.length > 0 ? STOPPED_BY_FAULT : 0 });
  }

  private readonly emit: Emit = (event) => {
    for (const listener of this.listeners) listener(event);
  };

  private admit(
    scope: JoinedScope,
    { offer, rank, settings, namespaces }: JoinRequest,
    sender: number,
  ): void {
    if (namespaces !== namespacesOfThisProcess()) {
      if (!this.hasRefusedRank)
        this.reporter.say(
          `each rank has a container of its own, so all but one on this host run unmanaged. ${CONTAINER_ADVICE}`,
        );
      this.hasRefusedRank = true;
      return;
    }
    const isAlive = scope.join(sender, offer);
    if (!isDeepStrictEqual(settings, this.config.settings))
      this.emit({ type: 'note', text: 'the ranks had different settings, and those of the first applied' });
    const started = rank && { pid: sender, rank };
    if (this.supervisor) return started && this.supervisor.addRank(started);
    if (isAlive) this.supervise(scope, started);
    else endProcess({ code: 0 });
  }

  /** The summary comes first, because SLURM is about to kill whatever is left of the step. */
  private onJobEnd(): void {
    if (this.isEnding) return;
    // Closing the account polls the job, which would report its end again.
    this.isEnding = true;
    this.supervisor?.closeAccount();
    this.model.profile = this.recording?.describe(false);
    this.reporter.conclude();
    this.conclude(true);
    this.finish();
  }

  private conclude(hasJobEnded: boolean): void {
    const { recorder, model, reporter } = this;
    if (model.end) return;
    const profile = this.recording?.describe(hasJobEnded);
    if (profile) recorder.addProfile(profile);
    recorder.extendInterval();
    reporter.conclude();
    recorder.close(verdictOf(model, reporter.recording).lines, this.ending);
    this.recording = undefined;
  }

  private startRecording(): void {
    const { job, audience, recording } = this.config;
    // Its parent could not make the file, and has said so.
    if (!recording && (job.kind === 'launched' || audience?.kind === 'terminal')) return;
    const file = new RecordingFile(this.config, this.reporter.say);
    if (!file.isOpen) return;
    this.reporter.recording = file.path;
    this.recording = new Recording(file, this.recorder);
    this.listeners.push(this.recording.onEvent);
    if (!recording) this.emit({ type: 'note', text: `recorded to ${file.path}` });
  }

  private followRanks(supervisor: Supervisor, first: StartedRank | undefined): void {
    const { job, audience } = this.config;
    if (audience?.kind === 'terminal') return;
    if (first) supervisor.addRank(first);
    if (job.kind === 'launched' ? job.startsRanks : job.kind !== 'ranks') supervisor.expectRanks();
  }

  private supervise(scope: Scope, firstRank?: StartedRank): void {
    const { job, settings, policyUrl, audience, isClosedToOwner } = this.config;
    if (settings.record) this.startRecording();
    for (const text of this.config.warnings ?? []) this.emit({ type: 'warning', text });
    for (const text of this.config.notes ?? []) this.emit({ type: 'note', text });
    serveStatus(() => {
      const asleep = this.supervisor!.isAsleep;
      this.supervisor!.wake();
      return statusOf(this.model, {
        job: this.config.label,
        seconds: this.recorder.seconds,
        asleep,
        recording: this.reporter.recording,
      });
    });
    try {
      const policy =
        policyUrl === undefined
          ? undefined
          : startPolicy(
              policyUrl,
              settings.policyOptions,
              this.reporter.say,
              isClosedToOwner ? inThread : inProcess,
            );
      if (policy?.isBuiltIn) this.isUp = policy.loaded.catch(() => {}).then(() => setImmediate());
      const onProgram = job.kind === 'launched' ? watchForRemoteWork(this.emit) : (): void => {};
      const host = new LinuxHost(scope, settings, {
        onProgram,
        saveMasks: this.saveMasks ?? this.watchdog?.save,
        joinsJobCpus: job.kind !== 'launched',
        // The ranks of a job that dino attaches to started long ago.
        ranks: audience?.kind === 'terminal' ? undefined : { anyLauncher: job.kind !== 'launched' },
      });
      if (!KERNEL_HAS.schedstat)
        this.emit({
          type: 'note',
          text: 'this kernel has no schedstat, so threads that mostly waited for a CPU did not count as busy',
        });
      // The kernel would spend faults and migrations on dino's own pages too.
      exemptFromBalancing();
      this.recording?.startProfile(host, this.emit, job.kind === 'launched' ? job.wrapper : undefined);
      this.supervisor = new Supervisor(host, policy, settings, this.emit, this.config.placement);
    } catch (error) {
      this.reporter.say(`supervision could not begin: ${messageOf(error)}. The job runs unmanaged.`);
      endProcess({ code: STOPPED_BY_FAULT });
    }
    this.followRanks(this.supervisor, firstRank);
    this.supervisor.run().then(
      () => this.finish(),
      (error: unknown) => this.finish(error),
    );
  }
}
