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

/** For an error that dino carries on from. `action` completes "could not". Only `--verbose` shows these. */
export function tolerate(action: string, error: unknown): undefined {
  // A thread or process that has ended since the last look is no error.
  if (codeOf(error) !== 'ESRCH') listener?.(action, error);
  return undefined;
}

export function onToleratedError(next: Listener): void {
  listener = next;
}
