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
