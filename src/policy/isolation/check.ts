// The process in which a plugin is loaded before the job starts, to check the user's options: `check.js URL OPTIONS`.
import { writeSync } from 'node:fs';
import { endAfter, endProcess } from '../../host/linux/process.js';
import type { PolicyOptions } from '../contract.js';
import { loadPolicy } from '../load.js';
import { UserError } from '../../util/errors.js';
import { CHECK } from './check-terms.js';
import { confineForPlugin } from './confine.js';
import { offerOwnPackage } from './own-package.js';

const [url, options] = process.argv.slice(2) as [string, string];
confineForPlugin();
endAfter(CHECK.seconds);
offerOwnPackage();
// A broken plugin is no reason to hold back the job. The supervisor will report it.
const mistake = await loadPolicy(url, JSON.parse(options) as PolicyOptions).then(
  () => '',
  (error: unknown) => (error instanceof UserError ? error.message : ''),
);
writeSync(CHECK.answer, `${mistake}\n`);
endProcess({ code: 0 });
