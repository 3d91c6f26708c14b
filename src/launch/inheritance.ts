import { UserError } from '../util/errors.js';
import { SAVED_PREFIX, savedEnvironment } from '../util/saved-environment.js';
import { rawArguments } from '../host/linux/process.js';
import type { SignalSet } from '../host/linux/signals.js';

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

const take = (name: string): string | undefined => process.env[SAVED_PREFIX + name];

/** Reads what bin/dino saved. */
export function readInheritance(): Inheritance {
  const [blocked, ignored, open, openFileLimit] = ['blocked', 'ignored', 'open', 'max_files'].map(take);
  if (!openFileLimit || !blocked || !ignored || open === undefined) {
    throw new UserError(
      'The state to pass on to the job was not saved. Start dino through bin/dino, with /proc mounted.',
    );
  }

  const args = rawArguments().slice(-(process.argv.length - 2));
  const separator = args.findIndex((arg) => arg.toString() === '--');
  return {
    command: separator < 0 ? [] : args.slice(separator + 1),
    environment: savedEnvironment()!,
    descriptors: open.match(/\d+/g)?.map(Number) ?? [],
    blocked: BigInt(`0x${blocked}`),
    ignored: BigInt(`0x${ignored}`),
    openFileLimit: BigInt(openFileLimit),
  };
}
