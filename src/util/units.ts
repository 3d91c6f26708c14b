export const MIB = 2 ** 20;

export function formatBytes(bytes: number): string {
  if (bytes >= 10 * 1024 * MIB) return `${Math.round(bytes / 1024 / MIB)} GiB`;
  return bytes >= MIB || bytes === 0 ? `${Math.round(bytes / MIB)} MiB` : `${Math.round(bytes / 1024)} KiB`;
}

export function formatSeconds(seconds: number): string {
  if (seconds >= 7200) return `${(seconds / 3600).toFixed(1)} h`;
  return seconds >= 120 ? `${Math.round(seconds / 60)} min` : `${seconds.toFixed(1)} s`;
}

export const count = (amount: number, one: string, many = `${one}s`): string =>
  `${amount} ${amount === 1 ? one : many}`;

export const formatPercent = (share: number): string => `${Math.round(100 * share)}%`;

export const percentOrDash = (share: number | null): string => (share === null ? '-' : formatPercent(share));

const MAX_LISTED = 4;

/** As in `a, b and c`, or `a, b, c and 5 others`. */
export function listSome(names: readonly string[]): string {
  const shown =
    names.length > MAX_LISTED
      ? [...names.slice(0, MAX_LISTED - 1), `${names.length - MAX_LISTED + 1} others`]
      : names;
  return shown.length > 1 ? `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}` : (shown[0] ?? '');
}
