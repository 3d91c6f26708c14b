// The lines of a recording. docs/reference.md describes them, and version 1 only ever gains lines and fields.
import * as v from 'valibot';

export const FORMAT = 'dino-recording';
export const VERSION = 1;

const amount = v.pipe(v.number(), v.finite(), v.minValue(0));
const id = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 31));
const cpu = v.pipe(id, v.maxValue(2 ** 16));
const cpus = v.array(cpu);
/** A check by hand: a week's recording has a hundred million of these values. */
const column = v.optional(
  v.custom<(number | null)[]>(
    (values) =>
      Array.isArray(values) &&
      values.every((value) => value === null || (Number.isFinite(value) && value >= 0)),
  ),
);
const line = <const T extends string, E extends v.ObjectEntries>(
  type: T,
  entries: E,
): v.ObjectSchema<{ type: v.LiteralSchema<T, undefined>; t: typeof amount } & E, undefined> =>
  v.object({ type: v.literal(type), t: amount, ...entries });

export const HEADER = v.object({
  type: v.literal('header'),
  format: v.literal(FORMAT),
  version: v.number(),
  host: v.string(),
  startedAt: v.string(),
  job: v.string(),
  settings: v.looseObject({ policy: v.string(), 'dry-run': v.boolean(), interval: amount }),
});

export const LINES = {
  machine: line('machine', {
    topology: v.object({
      cpus,
      nodes: v.array(
        v.object({ id: cpu, cpus, memoryBytes: v.nullable(amount), distances: v.record(v.string(), amount) }),
      ),
      cores: v.array(cpus),
      caches: v.array(v.object({ level: id, cpus, bytes: v.nullable(amount) })),
    }),
    cpus,
    memoryNodes: cpus,
    domains: v.pipe(v.array(v.object({ id, node: v.number(), cpus })), v.minLength(1)),
    cacheShareBytes: amount,
  }),
  source: line('source', {
    source: v.picklist(['counters', 'footprint']),
    estimate: v.optional(v.string()),
    detail: v.string(),
    devil: amount,
    superDevil: v.nullable(amount),
  }),
  sampler: line('sampler', {
    source: v.nullable(v.string()),
    whyNone: v.nullable(v.string()),
    kernelBalances: v.boolean(),
  }),
  busy: line('busy', {
    remove: v.array(id),
    add: v.array(v.object({ thread: id, process: id, name: v.string() })),
  }),
  memory: line('memory', {
    process: id,
    residentMiB: amount,
    hotMiB: v.nullable(amount),
    hotMiBByNode: v.nullable(v.record(v.string(), amount)),
  }),
  interval: line('interval', {
    threads: v.optional(id),
    processes: v.optional(id),
    intensity: column,
    domain: column,
    wait: column,
    cpu: column,
    local: column,
    group: column,
  }),
  pin: line('pin', {
    thread: id,
    from: id,
    to: id,
    cpus: v.string(),
    intensity: amount,
    class: v.string(),
    reason: v.nullable(v.string()),
  }),
  rank: line('rank', {
    process: id,
    launcher: v.string(),
    rank: id,
    localRank: id,
    localRanks: id,
    threads: v.nullable(id),
    firstMask: v.string(),
    share: v.nullable(v.string()),
    reached: v.string(),
  }),
  widen: line('widen', { process: id, rank: id, share: v.string() }),
  hold: line('hold', { thread: id }),
  stay: line('stay', { process: id, reason: v.nullable(v.string()) }),
  locality: line('locality', { first: amount, latest: amount }),
  pages: line('pages', { process: id, node: id, bytes: amount, reason: v.string() }),
  cost: line('cost', { cpuSeconds: amount, residentMiB: amount, lostSamples: amount }),
  note: line('note', { text: v.string() }),
  fault: line('fault', { text: v.string() }),
  end: line('end', {}),
};

export type Header = v.InferOutput<typeof HEADER>;
export type LineOf<T extends keyof typeof LINES> = v.InferOutput<(typeof LINES)[T]>;
export type Line = LineOf<keyof typeof LINES>;
