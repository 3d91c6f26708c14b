// Root runs this, so it imports nothing of dino's.
import { writeFileSync } from 'node:fs';

/** Makes this process, and those that it starts, the first that the kernel kills when memory runs out. */
export function beFirstOomVictim(): void {
  try {
    writeFileSync('/proc/self/oom_score_adj', '1000', { flag: 'r+' });
  } catch {
    // A sandbox may forbid it, and so does a process that has been closed to debuggers.
  }
}
