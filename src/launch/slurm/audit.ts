// Whether an installation is fit for the site's hooks: root runs it, and so does every user.
import { lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync, type Stats } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { packageFile } from '../../util/paths.js';
import { listSome } from '../../util/units.js';

const STICKY = 0o1000;

/** Every entry that resolving a path passes through, links and their targets too. */
function* wayTo(path: string, seen = new Set<string>()): Generator<[string, Stats]> {
  if (seen.has(path)) return;
  seen.add(path);
  if (path !== '/') yield* wayTo(dirname(path), seen);
  const entry = lstatSync(path, { throwIfNoEntry: false });
  if (entry?.isSymbolicLink()) yield* wayTo(resolve(realpathSync(dirname(path)), readlinkSync(path)), seen);
  else if (entry) yield [path, entry];
}

const allUnder = (directory: string): string[] => [
  directory,
  ...readdirSync(directory, { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? allUnder(join(directory, entry.name)) : join(directory, entry.name),
  ),
];

/** dino's scripts, and the node_modules in which its libraries lie: npm may have put those above the package. */
function installedFiles(): string[] {
  const manifest = fileURLToPath(packageFile('package.json'));
  const { dependencies } = JSON.parse(readFileSync(manifest, 'utf8')) as { dependencies: object };
  const { resolve: find } = createRequire(manifest);
  const libraries = Object.keys(dependencies).flatMap(
    (name) =>
      find.paths(name)?.find((place) => lstatSync(join(place, name), { throwIfNoEntry: false })) ?? [],
  );
  const own = ['bin', 'dist', 'templates'].map((name) => fileURLToPath(packageFile(name)));
  return [manifest, ...[...own, ...new Set(libraries)].flatMap(allUnder)];
}

/** Only the topmost of nested paths, as that is where to mend them. */
const topmost = (paths: readonly string[]): string[] =>
  paths.filter((path) => !paths.includes(dirname(path)) || path === '/');

export function auditInstallation(hooks: readonly string[]): string[] {
  const seen = new Set<string>();
  const files = [...hooks, process.execPath, ...installedFiles()];
  const entries = files.flatMap((path) => [...wayTo(path, seen)]);
  const pathsWhere = (test: (entry: Stats, path: string) => boolean): string[] =>
    topmost(entries.filter(([path, entry]) => test(entry, path)).map(([path]) => path));

  // In a sticky directory others can add entries, which is harmless only on the way to dino's.
  const own = new Set([...files, dirname(process.execPath)]);
  const weak = pathsWhere(
    ({ uid, gid, mode }, path) =>
      uid !== 0 || ((mode & (gid === 0 ? 0o002 : 0o022)) !== 0 && ((mode & STICKY) === 0 || own.has(path))),
  );
  const closed = pathsWhere((entry) => {
    const needed = entry.isDirectory() ? 0o001 : 0o004 | ((entry.mode & 0o100) >> 6);
    return (entry.mode & needed) !== needed;
  });
  return [
    weak.length > 0 &&
      `warning: root and every job's owner will run code from ${listSome(weak)}, which another user can change. Make it root's alone first.`,
    closed.length > 0 &&
      `warning: other users cannot reach ${listSome(closed)}. Their jobs would run unmanaged, and SLURM fails every task that cannot run its task prolog. Open it first: chmod o+x for a directory on the way, chmod -R o+rX for dino and Node.`,
  ].filter((warning) => warning !== false);
}
