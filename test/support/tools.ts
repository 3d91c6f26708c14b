import { existsSync } from 'node:fs';
import { join } from 'node:path';

const onPath = (tool: string) =>
  [...(process.env.PATH ?? '').split(':'), '/usr/sbin', '/sbin'].some((dir) => existsSync(join(dir, tool)));

/** For `describe.skipIf`: whether any of these commands or absolute paths is missing. Under CI that is an error. */
export function lacks(suite: string, ...needs: string[]) {
  const missing = needs.filter((need) => !(need.startsWith('/') ? existsSync(need) : onPath(need)));
  if (missing.length === 0) return false;
  if (process.env.CI) throw new Error(`"${suite}" needs ${missing.join(', ')}`);
  process.stderr.write(`Skipping "${suite}": it needs ${missing.join(', ')}\n`);
  return true;
}
