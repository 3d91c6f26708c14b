// Finds the address that a thread was using when its registers were sampled.
//
// On hardware, an interrupt that comes while a load waits for memory lands just after that load. So the instruction
// before comes first, if it has left its own registers alone. Otherwise the code is run forward on the sampled
// values, as far as those decide it, to the next access whose address they give. Nothing is computed from a register
// that has been overwritten with something unknown.
import { Registers, type Instruction, type InstructionSet, type Value } from './instruction.js';

/** About the body of an inner loop. */
const MOST_STEPS = 32;
/** Data this close to the stack pointer is a local variable. */
const FRAME_BYTES = 64 * 1024;

export interface Program {
  at(position: number): Instruction | undefined;
  before(position: number): Instruction | undefined;
  isMapped(address: number): boolean;
}

/** `nothing` is for a thread that was only computing. `unknown` is for code that cannot be read or followed. */
export type Use = number | 'nothing' | 'unknown';

const registers = new Registers();

function without(places: number, value: Value): bigint | undefined {
  const { known } = registers;
  registers.known &= ~places;
  const result = value(registers);
  registers.known = known;
  return result;
}

/** It overwrites `sampled`, except for the instruction pointer. */
export function addressInUse(set: InstructionSet, sampled: BigUint64Array, program: Program): Use {
  const stack = Number(sampled[set.stackPointer]);
  const asData = (value: bigint | undefined): number | undefined => {
    const address = Number(value);
    return Math.abs(address - stack) > FRAME_BYTES && program.isMapped(address) ? address : undefined;
  };
  registers.values = sampled;
  registers.known = -1;
  set.start(registers);
  let instruction = program.at(registers.position);
  if (!instruction) return 'unknown';

  const [sampledAt, before] = [registers.position, program.before(registers.position)];
  /** The registers of a load that may have been waited for, and whose address is lost. */
  let lost = 0;
  if (before?.address) {
    const value = without(before.writes ?? 0, before.address);
    const address = asData(value);
    if (address !== undefined) return address;
    if (value === undefined) lost = before.writes || -1;
  }
  // Only its next round, or an access through what it loaded, can stand for that. Any other would pass for a hit.
  const mayStandIn = (address: Value): boolean =>
    lost === 0 || registers.position === sampledAt - before!.length || without(lost, address) === undefined;

  for (let step = 0; instruction && step < MOST_STEPS; step++) {
    const address = instruction.address && asData(instruction.address(registers));
    if (address !== undefined && mayStandIn(instruction.address!)) return address;
    const { jump } = instruction;
    // A branch backwards that cannot be decided closes a loop, and is nearly always taken.
    const isTaken = jump && (jump.isTaken(registers) ?? (jump.distance < 0 || undefined));
    if (instruction.leaves || (jump && isTaken === undefined)) break;
    instruction.run?.(registers);
    registers.position += isTaken ? jump.distance : instruction.length;
    instruction = program.at(registers.position);
  }
  return lost === 0 ? 'nothing' : 'unknown';
}
