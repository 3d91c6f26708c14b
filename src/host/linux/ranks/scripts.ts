// Whether a command may bind what it starts. Its mask must not be narrowed: `numactl --physcpubind` would then fail.
import { statSync } from 'node:fs';
import { basename, isAbsolute } from 'node:path';
import { readFirstBytes } from '../files.js';

const SHELL = /^((ba|da|a|z|k|mk|c|tc|fi)?sh|ksh93|busybox)$/;
const BINDER = /\b(numactl|taskset|hwloc-bind|likwid-pin|likwid-perfctr|mpibind|dplace|omplace)\b/;
const SCRIPT_NAME = /\.(py|pl|rb|jl|lua|tcl|R|[cm]?js)$/;
const HEAD_BYTES = 64 * 1024;
// Each is looked for in the file system. A program comes before its inputs, which may be thousands.
const MOST_WORDS = 32;

/** The start of a file that could be run, as a program or by an interpreter. */
function readHead(path: string): string | undefined {
  try {
    // Opening a FIFO or a device among the job's arguments could change what the job gets from it.
    const file = statSync(path, { throwIfNoEntry: false });
    const isRunnable = file?.isFile() && ((file.mode & 0o111) !== 0 || SCRIPT_NAME.test(path));
    return isRunnable ? readFirstBytes(path, HEAD_BYTES) : undefined;
  } catch {
    return undefined;
  }
}

/** A command with no `#!` line is run by the shell. A later word with none is more likely an input. */
function isBindingScript(text: string, isCommand: boolean): boolean {
  if (text.includes('\0')) return false;
  const interpreter = /^#!(.*)/.exec(text)?.[1]?.split(/\s+/);
  return (interpreter?.some((word) => SHELL.test(basename(word))) ?? isCommand) || BINDER.test(text);
}

/**
 * Every word counts, because the script may come after `env`, `time` or a container's runtime. A script in another
 * language than the shell's is the program itself, unless it names a tool that binds.
 */
export function mayBindItself(args: readonly string[], directory: string, searchPath = ''): boolean {
  if (args.some((word) => SHELL.test(basename(word)) || BINDER.test(word))) return true;
  const candidates = args.filter((word) => !/^(-|\d+$)/.test(word)).slice(0, MOST_WORDS);
  return candidates.some((word, at) => {
    const places = word.includes('/') ? [''] : [...searchPath.split(':'), ''];
    for (const place of places) {
      const name = place ? `${place}/${word}` : word;
      const text = readHead(isAbsolute(name) ? name : `${directory}/${name}`);
      if (text !== undefined) return isBindingScript(text, at === 0);
    }
    return false;
  });
}
