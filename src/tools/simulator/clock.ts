import { setImmediate } from 'node:timers/promises';

/** Virtual time. It passes only when everything that runs on it is asleep. */
export class VirtualClock {
  now = 0;
  /** By time, and then in the order that they were set. */
  private readonly timers: { readonly at: number; readonly wake: () => void }[] = [];
  private outside: Promise<unknown> | undefined;

  sleep(seconds: number): Promise<void> {
    const at = this.now + seconds;
    return new Promise((wake) =>
      this.timers.splice(this.timers.findLastIndex((timer) => timer.at <= at) + 1, 0, { at, wake }),
    );
  }

  /** Stops time for something that takes real time, such as a plugin in a thread of its own. */
  stopFor<T>(work: Promise<T>): Promise<T> {
    this.outside = work.catch(() => {});
    return work;
  }

  /** `pass` moves the world on by up to that many seconds, and returns how many it did. */
  async runUntil(isOver: () => boolean, pass: (seconds: number) => number): Promise<void> {
    while (!isOver()) {
      await setImmediate();
      if (this.outside) {
        await this.outside;
        this.outside = undefined;
        continue;
      }
      const next = this.timers[0]?.at ?? Infinity;
      while (this.now < next && !isOver()) {
        const seconds = pass(next - this.now);
        this.now = seconds === next - this.now ? next : this.now + seconds;
      }
      while (this.timers[0] && this.timers[0].at <= this.now) this.timers.shift()!.wake();
    }
  }
}
