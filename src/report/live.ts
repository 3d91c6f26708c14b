import type { Settings } from '../config/options.js';
import type { Snapshot } from '../policy/contract.js';
import type { Say } from '../util/stderr.js';
import type { Emit } from '../host/events.js';
import { formatList } from '../topology/cpu-set.js';
import { formatBytes } from '../util/units.js';
import { describeIntensity } from './intensity-text.js';

/** What is said while the job runs: faults, the moves of a dry run, and for a user who has attached, what is another's. */
export function liveMessages({ dryRun }: Settings, say: Say, isAttached: boolean): Emit {
  let owesDelegation = isAttached;
  let source: Snapshot['source'] = 'counters';
  return (event) => {
    if (event.type === 'source') source = event.source;
    if (event.type === 'fault') say(event.text);
    if (event.type === 'delegated' && owesDelegation) {
      owesDelegation = false;
      say(event.text);
    }
    if (dryRun && event.type === 'pin') {
      const { thread, from, to, cpus, reading, reason } = event;
      const action = from === to ? 'in' : `from domain ${from} to`;
      const measured = `${reading.class}, ${describeIntensity(source, reading.intensity)}`;
      say(
        `would ${from === to ? 'pin' : 'move'} ${thread.process.name} (thread ${thread.id}) ${action} domain ${to} (CPUs ${formatList(cpus)}): ${measured}${reason ? `; ${reason}` : ''}`,
      );
    }
    if (dryRun && event.type === 'pages') {
      say(
        `would move ${formatBytes(event.bytes)} of ${event.process.name} (process ${event.process.id}) to node ${event.node}: hot, and on other nodes`,
      );
    }
  };
}
