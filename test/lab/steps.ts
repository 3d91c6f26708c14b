import { runInLab, type LabOptions } from './guest.js';
import { SYSTEMS, USUAL_SYSTEM } from './systems.js';

const MARK = '@@step';

/** Runs named scripts one after the other in one guest. Gives each one's output, with stderr merged in. */
export async function runSteps<Name extends string>(steps: Record<Name, string>, options: LabOptions = {}) {
  SYSTEMS[options.system ?? USUAL_SYSTEM].install();
  const scripts = Object.entries<string>(steps).map(
    ([name, script]) => `echo "${MARK} ${name} $SECONDS"\n(\n${script}\n) 2>&1`,
  );
  // The first start of each program reads it through 9p, which is slow and no part of what is tested.
  const warmUp = '. test/lab/helpers.sh; project=$PWD; cd ~; dino run -- sleep 1 2>/dev/null';
  const policy = process.env.LAB_POLICY ? [`export DINO_POLICY=${process.env.LAB_POLICY}`] : [];
  const { stdout, stderr } = await runInLab([...policy, warmUp, ...scripts].join('\n'), options);
  if (stderr) throw new Error(`The guest's set-up failed:\n${stderr}`);
  const outputs = stdout
    .split(`${MARK} `)
    .slice(1)
    .map((part) => [part.split(' ', 1)[0], part.slice(part.indexOf('\n') + 1)]);
  return Object.fromEntries(outputs) as Record<Name, string>;
}
