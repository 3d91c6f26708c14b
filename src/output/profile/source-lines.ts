// Files and lines from debug information, by the system's addr2line. Without it there are none.
import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { demangle } from '../../host/linux/demangle.js';
import type { CodePlace } from '../../host/linux/names.js';
import { groupBy } from '../../util/collections.js';

/** The job's exit waits for this. */
const MOST_MS = 1000;
/** What is inlined from these is not the user's own line. */
const SYSTEM_HEADER = /\/usr\/(include|lib)\/|\/include\/c\+\+\//;

export interface SourceLine {
  /** As `file.c:12`. */
  readonly source: string;
  /** The function that the line is in, if that was inlined into another. */
  readonly inlined: string | undefined;
}

/** For the output of `addr2line -afi`: each address, and then a function and a line for each level of inlining. */
export function parseSourceLines(text: string): (SourceLine | undefined)[] {
  const blocks = text.split(/^0x[\da-f]+\n/m).slice(1);
  return blocks.map((block) => {
    const levels = [...block.matchAll(/^(.*)\n(.*):([1-9]\d*)( .*)?$/gm)];
    const own = levels.find(([, , path]) => !SYSTEM_HEADER.test(path!)) ?? levels[0];
    if (!own) return undefined;
    const inlined = own === levels.at(-1) ? undefined : demangle(own[1]!);
    return { source: `${basename(own[2]!)}:${own[3]}`, inlined };
  });
}

function isUnchanged({ path, inode }: NonNullable<CodePlace['instruction']>): boolean {
  try {
    return statSync(path, { bigint: true }).ino === inode;
  } catch {
    return false;
  }
}

export function findSourceLines(places: readonly CodePlace[]): Map<CodePlace, SourceLine | undefined> {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const deadline = performance.now() + MOST_MS;
  const found = new Map<CodePlace, SourceLine | undefined>();
  const known = places.filter(({ instruction }) => instruction && isUnchanged(instruction));
  for (const [path, some] of groupBy(known, ({ instruction }) => instruction!.path)) {
    const timeout = Math.floor(deadline - performance.now());
    if (timeout <= 0) break;
    const addresses = some.map(({ instruction }) => `0x${instruction!.address.toString(16)}`);
    const { stdout } = spawnSync('addr2line', ['-afi', '-e', path, ...addresses], {
      env: { PATH: `${process.env.PATH ?? ''}:/usr/bin:/bin`.replace(/^:/, '') },
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'ignore'],
      timeout,
      killSignal: 'SIGKILL',
    });
    parseSourceLines(stdout ?? '').forEach((line, index) => found.set(some[index]!, line));
  }
  return found;
}
