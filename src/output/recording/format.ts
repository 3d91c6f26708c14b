// The lines of a recording. docs/reference.md describes them, and version 1 only ever gains lines and fields.
import * as v from 'valibot';
import { parseList } from '../../host/topology/cpu-set.js';
import { PROFILE } from './profile-format.js';

export const FORMAT = 'dino-recording';
export const VERSION = 1;

/** What is wrong with a line, beginning with its field. */
export class Damage extends Error {}

const upTo = (most: number): v.GenericSchema<number> => v.pipe(v.number(), v.minValue(0), v.maxValue(most));

// Each limit is far beyond any machine and job, and keeps a reader's sums finite.
const MOST = { amount: 2 ** 53, id: 2 ** 31, cpu: 2 ** 16 };
const amount = upTo(MOST.amount);
const seconds = upTo(1e9);
const mebibytes = upTo(2 ** 32);
const id = v.pipe(upTo(MOST.id), v.integer());
const cpu = v.pipe(id, v.maxValue(MOST.cpu));
const cpus = v.array(cpu);
const nodeKey = v.pipe(v.string(), v.regex(/^-?\d{1,5}$/));

/** A check by hand: a week's recording has a hundred million of these values. */
function column(most: number): v.OptionalSchema<v.GenericSchema<(number | null)[]>, undefined> {
  const isWrong = (value: unknown): boolean =>
    value !== null && !(typeof value === 'number' && value >= 0 && value <= most);
  return v.optional(
    v.custom<(number | null)[]>(
      (values) => Array.isArray(values) && !values.some(isWrong),
      ({ input }) => String(Array.isArray(input) ? input.find(isWrong) : input),
    ),
  );
}

const line = <const T extends string, E extends v.ObjectEntries>(
  type: T,
  entries: E,
): v.ObjectSchema<{ type: v.LiteralSchema<T, undefined>; t: typeof seconds } & E, undefined> =>
  v.object({ type: v.literal(type), t: seconds, ...entries });

export const HEADER = v.object({
  type: v.literal('header'),
  format: v.literal(FORMAT),
  version: v.number(),
  host: v.string(),
  startedAt: v.string(),
  job: v.string(),
  settings: v.looseObject({ policy: v.string(), 'dry-run': v.boolean(), interval: seconds }),
});

export const CPUS = cpus;
export const TOPOLOGY = v.object({
  cpus,
  nodes: v.array(
    v.object({
      id: cpu,
      cpus,
      memoryBytes: v.nullable(amount),
      distances: v.record(nodeKey, upTo(MOST.cpu)),
    }),
  ),
  cores: v.array(cpus),
  packages: v.optional(v.array(cpus)),
  caches: v.array(v.object({ level: id, cpus, bytes: v.nullable(amount), innerBytes: v.optional(amount) })),
});

export const LINES = {
  machine: line('machine', {
    topology: TOPOLOGY,
    cpus,
    memoryNodes: cpus,
    domains: v.pipe(
      v.array(
        v.object({ id, node: v.pipe(v.number(), v.integer(), v.minValue(-1), v.maxValue(MOST.cpu)), cpus }),
      ),
      v.minLength(1),
    ),
    cacheShareBytes: amount,
  }),
  source: line('source', {
    source: v.picklist(['counters', 'footprint']),
    estimate: v.optional(v.string()),
    detail: v.string(),
    devil: upTo(Number.MAX_VALUE),
    superDevil: v.nullable(upTo(Number.MAX_VALUE)),
  }),
  sampler: line('sampler', {
    source: v.nullable(v.string()),
    whyNone: v.nullable(v.string()),
    kernelBalances: v.boolean(),
  }),
  busy: line('busy', {
    remove: v.array(id),
    add: v.array(v.object({ thread: id, process: id, name: v.string(), order: v.optional(id) })),
  }),
  process: line('process', {
    process: id,
    command: v.array(v.string()),
    order: v.optional(id),
    rank: v.optional(id),
    threadCount: v.optional(id),
    localRank: v.optional(cpu),
    localRanks: v.optional(v.pipe(cpu, v.minValue(1))),
    launcher: v.optional(v.string()),
    pools: v.optional(v.array(v.string())),
    variables: v.optional(v.record(v.string(), v.string())),
  }),
  mask: line('mask', {
    cpus: v.pipe(
      v.string(),
      v.check((list) => Boolean(parseList(list)?.length)),
    ),
    threads: v.array(id),
  }),
  memory: line('memory', {
    process: id,
    residentMiB: mebibytes,
    hotMiB: v.nullable(mebibytes),
    hotMiBByNode: v.nullable(v.record(nodeKey, mebibytes)),
  }),
  interval: line('interval', {
    threads: v.optional(id),
    processes: v.optional(id),
    measured: v.optional(id),
    unmeasured: v.optional(v.string()),
    intensity: column(MOST.amount),
    far: column(100),
    domain: column(MOST.cpu),
    wait: column(4),
    cpu: column(MOST.cpu),
    local: column(100),
    group: column(MOST.id),
  }),
  pin: line('pin', {
    thread: id,
    from: id,
    to: id,
    cpus: v.string(),
    intensity: amount,
    class: v.string(),
    reason: v.nullable(v.string()),
    narrows: v.optional(v.string()),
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
    /** The rest is there only if something was wrong with its mask. */
    fault: v.optional(v.string()),
    cores: v.optional(cpu),
    allowedCpus: v.optional(cpu),
    shareCores: v.optional(cpu),
    shareCpus: v.optional(cpus),
    threadVariable: v.optional(v.string()),
    boundBy: v.optional(v.string()),
    keptBy: v.optional(v.string()),
    isScript: v.optional(v.boolean()),
  }),
  widen: line('widen', { process: id, rank: id, share: v.string(), isGivenBack: v.optional(v.boolean()) }),
  hold: line('hold', { thread: id, rank: v.optional(id), narrows: v.optional(v.string()) }),
  placed: line('placed', { what: v.string() }),
  account: line('account', {
    seconds,
    cpus: cpu,
    others: amount,
    quota: v.optional(amount),
    throttled: v.optional(amount),
    samples: amount,
    process: column(MOST.id),
    run: column(MOST.amount),
    wait: column(MOST.amount),
    mpi: column(MOST.amount),
    openmp: column(MOST.amount),
    memory: column(MOST.amount),
    remote: column(MOST.amount),
    undivided: column(MOST.amount),
  }),
  stay: line('stay', { process: id, reason: v.nullable(v.string()) }),
  locality: line('locality', { first: upTo(1), latest: upTo(1) }),
  pages: line('pages', { process: id, node: cpu, bytes: amount, reason: v.string() }),
  cost: line('cost', { cpuSeconds: seconds, residentMiB: mebibytes, lostSamples: amount }),
  gap: line('gap', { seconds }),
  note: line('note', { text: v.string(), kind: v.optional(v.string()) }),
  fault: line('fault', { text: v.string() }),
  profile: line('profile', PROFILE),
  end: line('end', {
    verdict: v.optional(v.array(v.string())),
    exitCode: v.optional(upTo(255)),
    signal: v.optional(upTo(255)),
  }),
};

/** The columns of an `account` line, in CPU seconds for each process. */
export const TIME_COLUMNS = ['run', 'wait', 'mpi', 'openmp', 'memory', 'remote', 'undivided'] as const;

export type Header = v.InferOutput<typeof HEADER>;
export type LineOf<T extends keyof typeof LINES> = v.InferOutput<(typeof LINES)[T]>;
export type Line = LineOf<keyof typeof LINES>;
