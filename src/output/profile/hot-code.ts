// A job's time by function.
import type { CodePlace } from '../../host/linux/names.js';
import { addTo, getOrAdd, minBy } from '../../util/collections.js';

const MOST_FUNCTIONS = 2048;

export class HotFunction {
  seconds = 0;
  /** The time in it that the samples with addresses stand for, and the parts of that. */
  quickSeconds = 0;
  farSeconds = 0;
  remoteSeconds = 0;
  /** Only for code with debug information: the seconds at each instruction. */
  private readonly instructions = new Map<number, number>();

  constructor(private readonly first: CodePlace) {}

  add({ instruction }: CodePlace, seconds: number): void {
    this.seconds += seconds;
    if (instruction) addTo(this.instructions, instruction.address, seconds);
  }

  /** At its hottest instruction. */
  get place(): CodePlace {
    const { instruction } = this.first;
    const address = minBy(this.instructions, ([, seconds]) => -seconds)?.[0] ?? instruction?.address ?? 0;
    return { ...this.first, instruction: instruction && { ...instruction, address } };
  }
}

export class HotCodeTable {
  private byName = new Map<string, HotFunction>();

  of(place: CodePlace): HotFunction {
    if (this.byName.size >= MOST_FUNCTIONS) {
      const hottest = [...this.byName].sort(([, a], [, b]) => b.seconds - a.seconds);
      this.byName = new Map(hottest.slice(0, MOST_FUNCTIONS / 2));
    }
    return getOrAdd(this.byName, `${place.file}\0${place.name}`, () => new HotFunction(place));
  }

  /** The hottest first. */
  get all(): HotFunction[] {
    return [...this.byName.values()].sort((a, b) => b.seconds - a.seconds);
  }
}
