// A seccomp filter may kill the caller of a system call, as systemd's do by default, and nothing tells for which
// calls. So under a filter, each optional call is first made by a throwaway process.
import { fileURLToPath } from 'node:url';
import { getOrAdd } from '../../util/collections.js';
import { packageFile } from '../../util/paths.js';
import { field, readText } from './files.js';

export const OPTIONAL_CALLS = [
  'sched_setaffinity',
  'set_mempolicy',
  'get_mempolicy',
  'move_pages',
  'perf_event_open',
  'pidfd_open',
] as const;

const TRIAL_MS = 5000;

export const hasSeccompFilter = (): boolean => field(readText('/proc/self/status'), 'Seccomp') === '2';

function survives(calls: readonly string[]): boolean {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const args = [...process.execArgv, fileURLToPath(packageFile('dist/trial.cjs')), ...calls];
  return (
    spawnSync(process.execPath, args, { stdio: 'ignore', timeout: TRIAL_MS, killSignal: 'SIGKILL' })
      .status === 0
  );
}

const verdicts = new Map<string, boolean>();
let areAllSafe: boolean | undefined;

export function isFatal(call: string): boolean {
  if (areAllSafe || !(OPTIONAL_CALLS as readonly string[]).includes(call)) return false;
  areAllSafe ??= !hasSeccompFilter() || survives(OPTIONAL_CALLS);
  return !areAllSafe && getOrAdd(verdicts, call, () => !survives([call]));
}
