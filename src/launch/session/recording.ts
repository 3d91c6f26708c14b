// A supervisor's recording, with the profile that only a recorded job gets.
import type { Emit } from '../../core/events.js';
import type { LinuxHost } from '../../host/linux/host.js';
import { Profiler } from '../../output/profile/profiler.js';
import { LineBatcher } from '../../output/recording/batcher.js';
import type { RecordingFile } from '../../output/recording/file.js';
import type { Line } from '../../output/recording/format.js';
import type { Profile } from '../../output/recording/profile-format.js';
import { Recorder } from '../../output/recording/recorder.js';
import { fromMask } from '../../host/topology/cpu-set.js';

/** A profile replaces the one before, and is there in case the supervisor is killed. It waits for the rest to grow so much. */
const GROWTH_FOR_PROFILE = { bytes: 6000, share: 0.1 };

export class Recording {
  readonly onLine: (line: Line) => void;
  private profiler: Profiler | undefined;
  private bytesAtProfile = 0;

  constructor(
    private readonly file: RecordingFile,
    private readonly recorder: Recorder,
  ) {
    this.onLine = new LineBatcher(file.write).onLine;
  }

  /** Before the host's first event. With `wrapper`, the job is yet to start, and will descend from that. */
  startProfile(host: LinuxHost, emit: Emit, wrapper: number | undefined): void {
    if (!host.code) return;
    this.profiler = new Profiler(host.code, host.memory, emit);
    if (wrapper !== undefined) this.profiler.firstTouches.watchAll(wrapper, fromMask(host.machine().mask));
  }

  readonly onEvent: Emit = (event) => {
    const { recorder, file, bytesAtProfile } = this;
    this.profiler?.onEvent(event);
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
}
