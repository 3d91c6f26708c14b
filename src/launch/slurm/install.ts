import { chmodSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VARIABLES } from '../config/layer.js';
import { loadConfiguration } from '../config/load.js';
import { SITE_DIRECTORY } from '../config/places.js';
import { codeOf, UserError } from '../../util/errors.js';
import { packageFile } from '../../util/paths.js';
import { resolvePolicy } from '../../policy/resolve.js';
import { listDirectory, readText } from '../../host/linux/files.js';
import { auditInstallation } from './audit.js';
import { quote } from '../../util/shell-quote.js';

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

/** Whether this host is set up to run tasks in containers: by SLURM itself, pyxis or Shifter. */
export function hasContainers(slurmConf = process.env.SLURM_CONF ?? '/etc/slurm/slurm.conf'): boolean {
  const beside = (name: string): string => join(dirname(slurmConf), name);
  const more = beside('plugstack.conf.d');
  const plugins = [beside('plugstack.conf'), ...listDirectory(more).map((name) => join(more, name))];
  return (
    existsSync(beside('oci.conf')) ||
    existsSync('/etc/enroot') ||
    plugins.some((path) => /^[^#]*(pyxis|shifter|enroot)/m.test(readText(path) ?? ''))
  );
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
export async function installHooks(
  given: string,
  withTaskProlog: boolean,
): Promise<{ lines: string[]; warnings: string[] }> {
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
  // Every user runs the task prolog.
  const umask = process.umask(0o022);
  try {
    mkdirSync(directory, { recursive: true });
    for (const name of Object.values(HOOKS)) {
      // In one step, because slurmd may be running the old one.
      const draft = join(directory, `.${name}.new`);
      writeFileSync(draft, render(name));
      chmodSync(draft, 0o755);
      renameSync(draft, join(directory, name));
    }
  } catch (error) {
    throw new UserError(
      `${directory} cannot be written (${codeOf(error)}). Run this as root, or give another --dir.`,
    );
  } finally {
    process.umask(umask);
  }

  const wanted = Object.entries(HOOKS).filter(([key]) => withTaskProlog || key !== 'TaskProlog');
  return {
    lines: wanted.map(([key, name]) => `${key}=${join(directory, name)}`),
    warnings: auditInstallation(Object.values(HOOKS).map((name) => join(directory, name))),
  };
}
