// bin/dino saves its caller's environment before the shell or Node can change it. Jobs get that one, not dino's own.

export const SAVED_PREFIX = '__dino_';
const PRELOAD = `${SAVED_PREFIX}preload=`;

/** The first line of bin/dino empties LD_PRELOAD, and keeps its value in a variable at the end. */
function restorePreload(entries: string[]): string[] {
  const kept = entries.findIndex((entry) => entry.startsWith(PRELOAD));
  if (kept < 0) return entries;
  const value = entries.splice(kept, 1)[0]!.slice(PRELOAD.length);
  const at = entries.indexOf('LD_PRELOAD=');
  if (at < 0) return entries;
  // If there was none, it was added just before.
  return value === '' && at === kept - 1 ? entries.toSpliced(at, 1) : entries.with(at, `LD_PRELOAD=${value}`);
}

/** Undefined if none was saved. */
export function savedEnvironment(own = process.env): Buffer[] | undefined {
  if (own[`${SAVED_PREFIX}open`] === undefined) return undefined;
  const pieces: string[] = [];
  for (let piece; (piece = own[`${SAVED_PREFIX}saved_${pieces.length}`]) !== undefined;) pieces.push(piece);
  // Latin-1 maps bytes to characters one to one.
  const entries = Buffer.from(pieces.join(''), 'base64').toString('latin1').split('\0').slice(0, -1);
  return restorePreload(entries).map((entry) => Buffer.from(entry, 'latin1'));
}

/** This process's, without what bin/dino saved. For the other processes of dino's that it starts. */
export const ownVariables = (): string[] =>
  Object.entries(process.env).flatMap((entry) => (entry[0].startsWith(SAVED_PREFIX) ? [] : entry.join('=')));

/** In the form that Node's `spawn` takes. */
export const toVariables = (entries: readonly (Buffer | string)[]): Record<string, string> =>
  Object.fromEntries(entries.map((entry) => String(entry).split(/=(.*)/s, 2))) as Record<string, string>;

export function callersVariables(): NodeJS.ProcessEnv {
  const saved = savedEnvironment();
  return saved ? toVariables(saved) : process.env;
}
