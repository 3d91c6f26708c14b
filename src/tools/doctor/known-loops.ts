// Three loops whose class and addresses are known, for a sensor to prove itself on.
import { addressOfBuffer } from '../../host/linux/memory.js';
import { readTopology } from '../../host/linux/sysfs.js';
import { MIB } from '../../util/units.js';

export const IS_HUNGRY = { stream: true, chase: true, spin: false };
export type LoopName = keyof typeof IS_HUNGRY;
export const LOOP_NAMES = Object.keys(IS_HUNGRY) as LoopName[];

const ROUNDS = 2000;
const WORDS_PER_LINE = 16;
const WARM_UP_MS = 30;

// One array for good. The compiler then keeps its address in the code, as it would be in a compiled program's registers.
let shared: { words: Int32Array; loops: Record<LoopName, (from: number) => number> } | undefined;

function makeLoops(): NonNullable<typeof shared> {
  const cacheBytes = Math.max(0, ...readTopology().caches.map(({ bytes }) => bytes ?? 0));
  const bytes = 2 ** Math.ceil(Math.log2(Math.min(Math.max(4 * cacheBytes, 128 * MIB), 512 * MIB)));
  const words = new Int32Array(bytes / 4).fill(1);
  const mask = words.length - 1;
  const write = (at: number): number => ((words[at] = 1), (at + WORDS_PER_LINE) & mask);
  // Each address depends on the word that was read before.
  const follow = (at: number): number => (Math.imul(at, 1_664_525) + words[at]!) & mask;
  // Eight steps to a round, or Node's own check in each round would be the access that most samples find.
  const loops = {
    stream(from: number): number {
      let at = from & mask;
      for (let round = 0; round < ROUNDS; round++)
        at = write(write(write(write(write(write(write(write(at))))))));
      return at;
    },
    chase(from: number): number {
      let at = from & mask;
      for (let round = 0; round < ROUNDS; round++)
        at = follow(follow(follow(follow(follow(follow(follow(follow(at))))))));
      return at;
    },
    spin(from: number): number {
      let value = from;
      for (let round = 0; round < 8 * ROUNDS; round++) value = (Math.imul(value, 1_664_525) + 1) & mask;
      return value;
    },
  };
  return { words, loops };
}

export class KnownLoops {
  private readonly start: number;
  private state = 0;

  constructor(private readonly made = (shared ??= makeLoops())) {
    this.start = addressOfBuffer(made.words);
    // Until they have been compiled.
    for (const name of LOOP_NAMES) this.run(name, WARM_UP_MS);
  }

  holds(address: number): boolean {
    return this.start <= address && address < this.start + this.made.words.byteLength;
  }

  run(name: LoopName, milliseconds: number, isDone = (): boolean => false): void {
    for (const end = performance.now() + milliseconds; performance.now() < end && !isDone();)
      for (let round = 0; round < 20; round++) this.state = this.made.loops[name](this.state);
  }
}

/** Completes "it read ...", and says whether each loop got its class. */
export function judgeReadings(
  readings: Readonly<Record<LoopName, number>>,
  threshold: number,
  format: (reading: number) => string,
): { isRight: boolean; text: string } {
  const wrong = LOOP_NAMES.filter((name) => readings[name] >= threshold !== IS_HUNGRY[name]);
  const each = LOOP_NAMES.map((name) => `${name} ${format(readings[name])}`).join(', ');
  return {
    isRight: wrong.length === 0,
    text: wrong.length > 0 ? `${each}: the wrong class for ${wrong.join(' and ')}` : each,
  };
}
