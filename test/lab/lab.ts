// Runs the steps of tests and benchmarks. Steps that need the same guest share it, and only one guest runs at a time.
import { Guest, retryPanics, type RunOptions } from './guest.js';
import type { BootOptions } from './scripts.js';

export type LabOptions = BootOptions & RunOptions;

const STEP_SECONDS = 400;
const PREAMBLE = [
  '. test/lab/helpers.sh; project=$PWD; cd ~',
  ...(process.env.LAB_POLICY ? [`export DINO_POLICY=${process.env.LAB_POLICY}`] : []),
].join('\n');

let running: { key: string; guest: Guest } | undefined;

export async function closeLab() {
  await running?.guest.close();
  running = undefined;
}

async function guestFor(options: LabOptions) {
  const { machine, system, bootFlags, cluster, setup, flushesTlb = !options.perf } = options;
  const boot = { machine, system, bootFlags, cluster, setup, flushesTlb };
  const key = JSON.stringify(boot);
  if (running?.key === key && running.guest.isRunning) return running.guest;
  await closeLab();
  running = { key, guest: await Guest.boot(boot) };
  // The first start of each program reads it through 9p, which is slow and no part of what is tested.
  await running.guest.run('dino run -- sleep 0.2', { perf: options.perf, timeoutSeconds: STEP_SECONDS });
  return running.guest;
}

/** Runs a script in the user's home, with the functions of helpers.sh. LAB_OUTPUT=1 shows its output as it comes. */
export async function inLab(script: string, options: LabOptions = {}) {
  const show = (text: string) => void (process.env.LAB_OUTPUT && process.stderr.write(text));
  return retryPanics(async () => {
    const [guest, began] = [await guestFor(options), performance.now()];
    const all = { timeoutSeconds: STEP_SECONDS, onOutput: show, ...options };
    const { output } = await guest.run(`${PREAMBLE}\n${script}`, all);
    show(`That step took ${((performance.now() - began) / 1000).toFixed(1)} s.\n`);
    return output;
  });
}
