import { chmodSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { codeOf, UserError } from '../../util/errors.js';

const SIGNATURE = 'content="dino report"';
const MAX_PAGE_BYTES = 2 ** 29;

function holdsSomethingElse(path: string): boolean {
  const file = statSync(path);
  return (
    file.isFile() &&
    file.size > 0 &&
    (file.size > MAX_PAGE_BYTES || !readFileSync(path).subarray(0, 1000).includes(SIGNATURE))
  );
}

/** It replaces only an earlier page. In `--html *.jsonl`, the first recording would be taken for its name. */
export function writePage(path: string, html: string): void {
  try {
    if (!existsSync(path) || !holdsSomethingElse(path)) {
      // It holds the job's command line, which may have secrets.
      if (statSync(path, { throwIfNoEntry: false })?.isFile()) chmodSync(path, 0o600);
      return writeFileSync(path, html, { mode: 0o600 });
    }
  } catch (error) {
    throw new UserError(
      `${path} cannot be written (${codeOf(error)}). Give --html a file in a directory that you may write to.`,
    );
  }
  throw new UserError(
    `${path} exists and is not one of dino's pages, so it was left as it is. Give --html another name.`,
  );
}
