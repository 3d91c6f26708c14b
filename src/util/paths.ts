import { resolve } from 'node:path';

// The source of this module is in src/util/, and every bundle of it directly in dist/.
const ROOT = new URL(import.meta.url.endsWith('.ts') ? '../../' : '../', import.meta.url);

/** A file of the package. */
export const packageFile = (path: string): URL => new URL(path, ROOT);

/** A final slash says that a path is a directory, which may not exist yet. */
export const resolveKeepingSlash = (directory: string, path: string): string =>
  resolve(directory, path) + (/[^/]\/+$/.test(path) ? '/' : '');
