import { readdirSync, readFileSync } from 'node:fs';
import { ascending } from '../collections.js';

/** A kernel file's text, trimmed, or undefined if it cannot be read. Some kernels pad these with NUL bytes. */
export function readText(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8').replaceAll('\0', '').trim();
  } catch {
    return undefined;
  }
}

export function listDirectory(path: string): string[] {
  try {
    return readdirSync(path);
  } catch {
    return [];
  }
}

/** The numbers of the entries named like `cpu12`, ascending. */
export function numberedEntries(path: string, prefix = ''): number[] {
  const pattern = new RegExp(`^${prefix}\\d+$`);
  return listDirectory(path)
    .filter((name) => pattern.test(name))
    .map((name) => Number(name.slice(prefix.length)))
    .sort(ascending);
}

/** The value on a `Name: value` line. */
export const field = (text: string | undefined, name: string): string | undefined =>
  new RegExp(`^${name}[ \\t]*:[ \\t]*(.*)$`, 'm').exec(text ?? '')?.[1];
