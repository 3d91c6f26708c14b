// Finds the address that a thread was using when its registers were sampled.
//
// On hardware, an interrupt that comes while a load waits for memory lands just after that load. So the instruction
// before comes first, if it has left its own registers alone. Otherwise the code is run forward on the sampled
// values, as far as those decide it, to the next access whose address they give. Nothing is computed from a register
// that has been overwritten with something unknown.
//
// An address is lost if the load has overwritten its own index, or gathers by indices in a vector register, which is not
// sampled. The code is then run on to that load's next round, with the indices read from the program's memory.
import { Registers, type Gather, type Instruction, type InstructionSet, type Value } from './instruction.js';

/** About the body of an inner loop, and of one that is unrolled. */
const MOST_STEPS = { toAnyAccess: 32, toNextRound: 128 };
/** Data this close to the stack pointer is a local variable. */
const FRAME_BYTES = 64 * 1024;
/** Its multiples lie evenly between 0 and 1, whatever their number. */
const GOLDEN_RATIO = 0.6180339887498949;

export interface Program {
  at(position: number): Instruction | undefined;
  before(position: number): Instruction | undefined;
  isMapped(address: number): boolean;
  /** An unsigned number. Undefined if its memory cannot be read. */
  read(address: number, bytes: number): bigint | undefined;
  /** Where the array ends that holds this address, if it has a mapping of its own. */
  endOfArray(address: number): number | undefined;
}

/** `nothing` is for a thread that was only computing. `unknown` is for code that cannot be read or followed. */
export type Use = number | 'nothing' | 'unknown';

/** An access that the thread may have waited for, and whose address is lost. */
interface Lost {
  readonly position: number;
  /** Those that still hold what it loaded. */
  registers: number;
  /** Of a gather. */
  readonly base?: number;
}

const registers = new Registers();
let guesses = 0;

function without(places: number, value: Value): bigint | undefined {
  const { known } = registers;
  registers.known &= ~places;
  const result = value(registers);
  registers.known = known;
  return result;
}

/** By the first of its indices, as that was loaded. What was computed from it since is not known, so it must stay in the array. */
function gatheredAddress({ base, index, scale }: Gather, program: Program): number | undefined {
  const source = registers.vectorSources.get(index);
  const [start, value] = [base ? base(registers) : 0n, source && registers.read?.(source, base ? 4 : 8)];
  if (start === undefined || value === undefined) return undefined;
  const address = Number(start + (base ? BigInt.asIntN(32, value) : value) * BigInt(scale));
  const isInArray = !base || program.endOfArray(address) === program.endOfArray(Number(start));
  return isInArray && program.isMapped(address) ? address : undefined;
}

/** Without its indices, a gather is taken to read all of its array alike. In the heap nothing shows where that ends. */
function anywhereIn(base: number, program: Program): number | undefined {
  const end = program.endOfArray(base);
  return end && base + Math.floor(((++guesses * GOLDEN_RATIO) % 1) * (end - base));
}

/** It overwrites `sampled`, except for the instruction pointer. */
export function addressInUse(set: InstructionSet, sampled: BigUint64Array, program: Program): Use {
  const stack = Number(sampled[set.stackPointer]);
  const asData = (value: bigint | undefined): number | undefined => {
    const address = Number(value);
    return Math.abs(address - stack) > FRAME_BYTES && program.isMapped(address) ? address : undefined;
  };
  registers.reset(sampled);
  set.start(registers);
  let instruction = program.at(registers.position);
  if (!instruction) return 'unknown';

  const lose = (position: number, { writes = 0, gather }: Instruction): Lost => {
    registers.read = (address, bytes) => program.read(Number(address), bytes);
    return { position, registers: writes, base: asData(gather?.base?.(registers)) };
  };
  let lost: Lost | undefined;
  // A gather can be interrupted half-way.
  const before = instruction.gather ? undefined : program.before(registers.position);
  if (before?.address || before?.gather) {
    const value = before.address && without(before.writes ?? 0, before.address);
    const address = asData(value);
    if (address !== undefined) return address;
    if (value === undefined) lost = lose(registers.position - before.length, before);
  }
  // Only its next round, or an access through what it loaded, can stand for that. Any other would pass for a hit.
  const mayStandIn = (address: Value): boolean =>
    !lost || registers.position === lost.position || without(lost.registers, address) === undefined;

  for (let step = 0; instruction && step < (lost ? MOST_STEPS.toNextRound : MOST_STEPS.toAnyAccess); step++) {
    const { address, gather, jump, writes = 0 } = instruction;
    if (gather) {
      lost ??= lose(registers.position, instruction);
      const isSameArray =
        registers.position === lost.position || asData(gather.base?.(registers)) === (lost.base ?? NaN);
      const gathered = isSameArray ? gatheredAddress(gather, program) : undefined;
      if (gathered !== undefined) return gathered;
    }
    const used = address && asData(address(registers));
    if (used !== undefined && mayStandIn(address!)) return used;
    // A branch backwards that cannot be decided closes a loop, and is nearly always taken.
    const isTaken = jump && (jump.isTaken(registers) ?? (jump.distance < 0 || undefined));
    if (instruction.leaves || (jump && isTaken === undefined)) break;
    registers.hasLoaded = false;
    instruction.run?.(registers);
    if (lost && registers.hasLoaded) lost.registers &= ~writes;
    registers.position += isTaken ? jump.distance : instruction.length;
    instruction = program.at(registers.position);
  }
  if (!lost) return 'nothing';
  return (lost.base && anywhereIn(lost.base, program)) ?? 'unknown';
}
