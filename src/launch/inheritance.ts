import { UserError } from '../util/errors.js';
import { rawArguments, splitStrings } from '../linux/process.js';
import type { SignalSet } from '../linux/signals.js';

/** What dino's caller gave it, before the shell and Node changed anything. The job gets the same. */
export interface Inheritance {
  /** What follows the first `--`. */
  readonly command: readonly Buffer[];
  readonly environment: readonly Buffer[];
  readonly descriptors: readonly number[];
  readonly blocked: SignalSet;
  readonly ignored: SignalSet;
  readonly openFileLimit: bigint;
}

export const SAVED_PREFIX = '__dino_';
const take = (name: string): string | undefined => process.env[SAVED_PREFIX + name];

/** Reads what bin/dino saved. */
export function readInheritance(): Inheritance {
  const saved: string[] = [];
  for (let piece; (piece = take(`saved_${saved.length}`)) !== undefined;) saved.push(piece);
  const [openFileLimit, ...environment] = saved;
  const [blocked, ignored, open] = [take('blocked'), take('ignored'), take('open')];
  if (!openFileLimit || !blocked || !ignored || open === undefined) {
    throw new UserError(
      'The state to pass on to the job was not saved. Start dino through bin/dino, with /proc mounted.',
    );
  }

  const args = rawArguments().slice(-(process.argv.length - 2));
  const separator = args.findIndex((arg) => arg.toString() === '--');
  return {
    command: separator < 0 ? [] : args.slice(separator + 1),
    environment: splitStrings(Buffer.from(environment.join(''), 'base64')),
    descriptors: open.match(/\d+/g)?.map(Number) ?? [],
    blocked: BigInt(`0x${blocked}`),
    ignored: BigInt(`0x${ignored}`),
    openFileLimit: BigInt(openFileLimit),
  };
}
