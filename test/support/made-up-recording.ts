import { range, topologyOf } from './machines.js';

const NODES = 4;

/** A job that always has so many busy processes, half of them hungry, and replaces `churn` of them in every second. */
export function churningRecording(seconds: number, processes: number, churn: number) {
  const topology = topologyOf(range(NODES).map(() => [Math.ceil(processes / NODES)]));
  const settings = { policy: 'dino', 'dry-run': false, interval: 1 };
  const domains = topology.nodes.map(({ id, cpus }) => ({ id, node: id, cpus }));
  const lines: object[] = [
    {
      type: 'header',
      format: 'dino-recording',
      version: 1,
      host: 'h',
      startedAt: '2026-01-01',
      job: 'j',
      settings,
    },
    {
      type: 'machine',
      t: 0,
      topology,
      cpus: topology.cpus,
      memoryNodes: range(NODES),
      domains,
      cacheShareBytes: 2 ** 21,
    },
    { type: 'source', t: 0, source: 'counters', detail: '', devil: 2, superDevil: 100 },
  ];
  const start = (t: number, ids: number[], remove: number[]) => {
    lines.push({
      type: 'busy',
      t,
      remove,
      add: ids.map((id) => ({ thread: id, process: id, name: `step${id % 9}` })),
    });
    for (const id of ids)
      lines.push({
        type: 'memory',
        t,
        process: id,
        residentMiB: 80,
        hotMiB: 64,
        hotMiBByNode: { [id % NODES]: 64 },
      });
  };
  let ids = range(processes, 1000);
  start(0, ids, []);
  for (const t of range(seconds, 1)) {
    const added = range(churn, ids.at(-1)! + 1);
    if (churn > 0) start(t, added, ids.slice(0, churn));
    ids = [...ids.slice(churn), ...added];
    const [intensity, domain] = [
      ids.map((id) => (id % 2 ? 20 + ((id * t) % 7) : 0.3)),
      ids.map((id) => id % NODES),
    ];
    lines.push({ type: 'interval', t, intensity, domain, wait: ids.map(() => 0) });
  }
  return [...lines, { type: 'end', t: seconds }].map((line) => `${JSON.stringify(line)}\n`).join('');
}
