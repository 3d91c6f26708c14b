// A supervisor's recording, with the profile that only a recorded job gets.
import type { Emit } from '../host/events.js';
import type { LinuxHost } from '../linux/host.js';
import { PerfRegisterSampler } from '../linux/perf/register-sampler.js';
import type { Ending } from '../linux/process.js';
import { Profiler } from '../profile/profiler.js';
import type { RecordingFile } from '../recording/file.js';
import type { Profile } from '../recording/profile-format.js';
import { Recorder } from '../recording/recorder.js';
import { describeStart } from '../report/shares-text.js';
import { fromMask } from '../topology/cpu-set.js';

/** A profile replaces the one before, and is there in case the supervisor is killed. It waits for the rest to grow so much. */
const GROWTH_FOR_PROFILE = { bytes: 6000, share: 0.1 };

export class Recording {
  private readonly recorder: Recorder;
  private profiler: Profiler | undefined;
  private bytesAtProfile = 0;

  constructor(private readonly file: RecordingFile) {
    this.recorder = new Recorder(file.write, () => performance.now() / 1000);
  }

  /** Before the host's first event. With `launcher`, the job is yet to start, and will descend from that. */
  startProfile(host: LinuxHost, emit: Emit, launcher: number | undefined): void {
    const hasSamples = host.registers !== undefined || host.sampler?.isPrecise === true;
    if (!hasSamples) return;
    this.profiler = new Profiler(host.registers ?? new PerfRegisterSampler(), host.memory, emit);
    if (launcher !== undefined) this.profiler.firstTouches.watchAll(launcher, fromMask(host.machine().mask));
  }

  readonly onEvent: Emit = (event) => {
    const { recorder, file, bytesAtProfile } = this;
    recorder.onEvent(event);
    this.profiler?.onEvent(event);
    // So that `dino report` says it too.
    const text = event.type === 'rank' ? describeStart(event) : undefined;
    if (text) recorder.onEvent({ type: 'note', text });
    if (event.type !== 'interval') return;
    if (!file.isOpen) return this.profiler?.stop();
    const { bytes, share } = GROWTH_FOR_PROFILE;
    const profile =
      file.bytes - bytesAtProfile >= Math.max(bytes, share * bytesAtProfile) && this.describe(false);
    if (!profile) return;
    recorder.addProfile(profile);
    this.bytesAtProfile = file.bytes;
  };

  describe(hasJobEnded: boolean): Profile | undefined {
    return this.profiler?.describe(hasJobEnded);
  }

  close(profile: Profile | undefined, verdict: string[], ending: Ending | undefined): void {
    if (profile) this.recorder.addProfile(profile);
    this.recorder.close(verdict, ending);
  }
}
