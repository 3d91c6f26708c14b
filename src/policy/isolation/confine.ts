// What a process does before it loads a plugin.
import { watchHeadroom } from '../../host/linux/memory-limit.js';
import { beFirstOomVictim } from '../../host/linux/oom.js';
import { forbidCoreFiles, limitGrowth } from '../../host/linux/process.js';
import { CATCHABLE_SIGNALS, setDisposition, SIGNALS } from '../../host/linux/signals.js';
import { MIB } from '../../util/units.js';

const HEAP_MIB = 512;
/** With what lies outside the heap, such as buffers. */
const MOST_BYTES = 768 * MIB;

/** The Node flags of the process that starts the plugin, plus the plugin's heap limit. */
export const nodeFlags = (): string[] => [
  ...process.execArgv.filter((flag) => flag !== '--'),
  `--max-old-space-size=${HEAP_MIB}`,
];

export function confineForPlugin(): void {
  process.title = 'dino plugin';
  // A batch system signals every process of a job, and those signals are meant for the job.
  for (const signal of CATCHABLE_SIGNALS) if (signal !== SIGNALS.SIGCHLD) setDisposition(signal, 'ignore');
  beFirstOomVictim();
  forbidCoreFiles();
  limitGrowth(Math.min(MOST_BYTES, (watchHeadroom()()?.freeBytes ?? Infinity) / 2));
}
