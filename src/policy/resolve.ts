import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { UserError } from '../util/errors.js';
import { packageFile } from '../util/paths.js';
import { didYouMean } from '../util/suggest.js';

export const BUILT_IN_POLICIES = ['dino', 'di-plain', 'di-migrate', 'traffic'];
export const POLICY_NAMES = [...BUILT_IN_POLICIES, 'none'];

const isFile = (path: string): boolean => {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
};

async function findPackage(name: string, directory: string): Promise<string | undefined> {
  const { resolve: resolveImport } = await import('import-meta-resolve');
  // The second place finds a package that was installed beside dino, as `npm install -g` does.
  for (const parent of [pathToFileURL(join(directory, '/')).href, import.meta.url]) {
    try {
      const path = fileURLToPath(resolveImport(name, parent));
      if (isFile(path)) return path;
    } catch {
      continue;
    }
  }
  return undefined;
}

async function findInDirectory(directory: string): Promise<string | undefined> {
  const { createRequire } = await import('node:module');
  try {
    return createRequire(import.meta.url).resolve(directory);
  } catch {
    return undefined;
  }
}

/** The URL of a policy's module, or undefined for `none`. Paths and packages are looked for from `directory`. */
export async function resolvePolicy(policy: string, directory: string): Promise<string | undefined> {
  if (policy === 'none') return undefined;
  if (BUILT_IN_POLICIES.includes(policy)) return packageFile(`dist/plugins/${policy}.js`).href;

  const path = resolve(directory, policy);
  const module = isFile(path)
    ? path
    : ((await findPackage(policy, directory)) ?? (await findInDirectory(path)));
  if (module) return pathToFileURL(module).href;
  throw new UserError(
    /^\.{0,2}\/|\.[cm]?js$/.test(policy)
      ? `There is no policy at ${path}. Check the path, or write one with "dino init plugin".`
      : `"${policy}" is not a built-in policy (${POLICY_NAMES.join(', ')}), a file or an installed npm package.${didYouMean(policy, POLICY_NAMES)}`,
  );
}
