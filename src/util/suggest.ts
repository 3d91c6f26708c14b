import { closest, distance } from 'fastest-levenshtein';

const sorted = (text: string): string => [...text].sort().join('');

/** The valid name that this one is a slip for: a few letters off, swapped, in another case, or cut short. */
export function nearest(name: string, valid: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/^-+/, '').replaceAll('_', '-');
  if (valid.length === 0) return undefined;
  const [typed, names] = [plain(name), valid.map(plain)];
  const best = closest(typed, names);
  const meant =
    distance(typed, best) <= Math.max(1, Math.floor(Math.min(typed.length, best.length) / 4))
      ? best
      : names.find(
          (other) => sorted(other) === sorted(typed) || (typed.length > 2 && other.startsWith(typed)),
        );
  return meant === undefined ? undefined : valid[names.indexOf(meant)];
}

/** A sentence to append to a message about an unknown name, with its blank. Without a near one, it is `otherwise`. */
export function didYouMean(name: string, valid: readonly string[], otherwise = ''): string {
  const meant = nearest(name, valid);
  return meant === undefined ? otherwise && ` ${otherwise}` : ` Did you mean "${meant}"?`;
}

/** For names that the message has not listed yet. */
export const suggestOrList = (name: string, valid: readonly string[]): string =>
  didYouMean(name, valid, valid.length > 0 ? `There are: ${valid.join(', ')}.` : 'There are none.');
