/** A fault in what the user asked for. Its message names the cause and the remedy, and is shown without a stack. */
export class UserError extends Error {
  readonly isUsersMistake = true;

  // Each bundle has its own copy of this class, and the launcher catches those of the command line's.
  static override [Symbol.hasInstance](error: unknown): boolean {
    return error instanceof Error && 'isUsersMistake' in error;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export const codeOf = (error: unknown): string | undefined =>
  (error as NodeJS.ErrnoException | undefined)?.code;

type Listener = (action: string, error: unknown) => void;
let listener: Listener | undefined;

/** The language raises these for a mistake in the code, and Node gives its own such a code. The system's errors are neither. */
const isProgrammingError = (error: unknown): boolean =>
  [TypeError, RangeError, ReferenceError].some((kind) => error instanceof kind) &&
  (codeOf(error)?.startsWith('ERR_') ?? true);

/**
 * For an error that dino carries on from. `action` completes "could not". Only `--verbose` shows these. A mistake in
 * dino's own code is thrown on: nothing that dino does after it can be trusted.
 */
export function tolerate(action: string, error: unknown): undefined {
  if (isProgrammingError(error)) throw error;
  // A thread or process that has ended since the last poll is no error.
  if (codeOf(error) !== 'ESRCH') listener?.(action, error);
  return undefined;
}

export function onToleratedError(next: Listener): void {
  listener = next;
}
