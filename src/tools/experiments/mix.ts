// `mix.js RESULT COMMAND...`: the method of the paper's section 3.2, as one job. The commands start together, and
// each is restarted until all have finished three times. Its second run counts: that one had all the others for company.
import { writeFileSync } from 'node:fs';
import { messageOf } from '../../util/errors.js';
import { inShell, startChild, stopChildren, stopChildrenOnInterrupt } from './children.js';

const COMPLETIONS = 3;

const [result, ...commands] = process.argv.slice(2) as [string, ...string[]];
const times = commands.map((): number[] => []);
let isOver = false;

async function keepRunning(command: string, own: number[]): Promise<void> {
  while (!isOver) {
    const began = performance.now();
    const failure = await startChild(inShell(command), ['ignore', 'inherit', 'inherit']).ended;
    if (isOver) return;
    if (failure) throw new Error(`${command}: ${failure}`);
    own.push((performance.now() - began) / 1000);
    isOver = times.every(({ length }) => length >= COMPLETIONS);
  }
}

stopChildrenOnInterrupt();
try {
  await Promise.race(commands.map((command, index) => keepRunning(command, times[index]!)));
  writeFileSync(result, JSON.stringify(times.map((own) => own[1])));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}
isOver = true;
await stopChildren();
