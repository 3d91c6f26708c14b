// What `dino run` tells the helper that places a rank, in one word that any shell leaves as it is.
import type { Placement } from './placement.js';

export interface Instructions {
  /** An option's reason to leave the rank's mask alone. */
  readonly keptBy?: string;
  readonly placement?: Placement;
  /** The user's binding, which stands if the placement does not fit. */
  readonly boundBy?: string;
}

const PLAIN = 'place';
/** srun's task prolog looks for this. */
const WITH_FILE = 'file.';

export function toWord(instructions: Instructions): string {
  if (!instructions.placement) return instructions.keptBy ? 'dry-run' : PLAIN;
  return WITH_FILE + Buffer.from(JSON.stringify(instructions)).toString('base64url');
}

export const fromWord = (word: string): Instructions =>
  word.startsWith(WITH_FILE)
    ? (JSON.parse(Buffer.from(word.slice(WITH_FILE.length), 'base64url').toString()) as Instructions)
    : { keptBy: word === PLAIN ? undefined : '--dry-run' };
