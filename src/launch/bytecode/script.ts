// The supervisor's code is compiled when dino is installed. Otherwise V8 would compile each function at its first call,
// which is just when a job has started its threads and has no CPU to spare.
import { readFileSync } from 'node:fs';
import { Script } from 'node:vm';

/** For an entry of dist/: the file with its code, and the one with V8's bytecode for that. */
export const filesOf = (entry: string): { body: string; bytecode: string } => ({
  body: entry.replace(/\.cjs$/, '.body.cjs'),
  bytecode: entry.replace(/\.cjs$/, '.bytecode'),
});

/** A script has no import(), so the build makes a body call `importModule`. */
export type Body = (
  require: NodeJS.Require,
  filename: string,
  importModule: (specifier: string) => Promise<unknown>,
) => void;

/** It evaluates to a `Body`. V8 ignores bytecode that is cut short, or is from another version or other flags. */
export const scriptOf = (body: string, cachedData?: Buffer): Script =>
  new Script(`(function (require, __filename, importModule) {${readFileSync(body, 'utf8')}\n})`, {
    filename: body,
    cachedData,
  });
