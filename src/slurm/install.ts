import {
  chmodSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VARIABLES } from '../config/layer.js';
import { loadConfiguration, SITE_DIRECTORY } from '../config/load.js';
import { codeOf, UserError } from '../util/errors.js';
import { packageFile } from '../util/paths.js';
import { resolvePolicy } from '../policy/resolve.js';
import { quote } from '../util/shell-quote.js';

const HOOKS = { Prolog: 'prolog', Epilog: 'epilog', TaskProlog: 'task-prolog' };
const SIGNATURE = 'Written by "dino slurm install"';
const DINO = fileURLToPath(packageFile('bin/dino'));

function render(name: string): string {
  const values: Record<string, string> = {
    DINO: quote(DINO),
    NODE_DIRECTORY: quote(dirname(process.execPath)),
    VARIABLES: VARIABLES.map((variable) => `\${${variable}-}`).join(''),
  };
  return readFileSync(packageFile(`templates/slurm/${name}`), 'utf8').replace(
    /@([A-Z_]+)@/g,
    (_, key: string) => values[key]!,
  );
}

function isSomeoneElses(path: string): boolean {
  try {
    return !readFileSync(path, 'utf8').includes(SIGNATURE);
  } catch (error) {
    return codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR';
  }
}

/** The first of a path and its ancestors that a user other than root could replace. */
function weakLink(path: string): string | undefined {
  const { uid, gid, mode } = statSync(path);
  const isOpen = (mode & (gid === 0 ? 0o002 : 0o022)) !== 0 && (mode & 0o1000) === 0;
  if (uid !== 0 || isOpen) return path;
  return path === '/' ? undefined : weakLink(dirname(path));
}

async function checkSiteConfig(): Promise<void> {
  const { site } = await loadConfiguration(
    {},
    { workingDirectory: undefined, environment: {}, siteDirectory: SITE_DIRECTORY },
  );
  for (const policy of [...site.allowedPolicies, ...site.partitions.values()]) {
    await resolvePolicy(policy, SITE_DIRECTORY).catch((error: Error) => {
      throw new UserError(`The "slurm" section in ${SITE_DIRECTORY}: ${error.message}`);
    });
  }
}

/** Writes the three hooks, and returns the lines for slurm.conf. */
export async function installHooks(given: string): Promise<{ lines: string[]; warnings: string[] }> {
  const directory = resolve(given);
  if (/[\s#"\\]/.test(directory))
    throw new UserError(
      `slurm.conf cannot name ${directory}. Choose a directory without blanks, quotes or "#".`,
    );
  await checkSiteConfig();
  const taken = Object.values(HOOKS).find((name) => isSomeoneElses(join(directory, name)));
  if (taken) {
    throw new UserError(
      `${join(directory, taken)} is not dino's, and nothing was written. Give dino a directory of its own, and call its hooks from yours.`,
    );
  }
  try {
    mkdirSync(directory, { recursive: true });
    for (const name of Object.values(HOOKS)) {
      // In one step, because slurmd may be running the old one. Every user runs the task prolog, whatever the umask.
      const draft = join(directory, `.${name}.new`);
      writeFileSync(draft, render(name));
      chmodSync(draft, 0o755);
      renameSync(draft, join(directory, name));
    }
  } catch (error) {
    throw new UserError(
      `${directory} cannot be written (${codeOf(error)}). Run this as root, or give another --dir.`,
    );
  }

  const runByRoot = [directory, DINO, fileURLToPath(packageFile('dist/hook.cjs')), process.execPath];
  const weak = new Set(runByRoot.flatMap((path) => weakLink(realpathSync(path)) ?? []));
  return {
    lines: Object.entries(HOOKS).map(([key, name]) => `${key}=${join(directory, name)}`),
    warnings: [...weak].map(
      (path) =>
        `warning: root will run code from ${path}, which another user can change. Make it root's alone first.`,
    ),
  };
}
