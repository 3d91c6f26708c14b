// The fields of a recording's profile: where a job's time goes, by function and by data.
import * as v from 'valibot';

const share = v.pipe(v.number(), v.minValue(0), v.maxValue(1));
const amount = v.pipe(v.number(), v.minValue(0), v.maxValue(2 ** 53));
const id = v.pipe(amount, v.integer(), v.maxValue(2 ** 31));

const FUNCTION = v.object({
  name: v.string(),
  file: v.string(),
  source: v.nullable(v.string()),
  /** Of the job's time, and then of that. Those two are null if not sampled, and `remote` on one node. */
  share,
  far: v.nullable(share),
  remote: v.nullable(share),
});

const DATA = v.object({
  program: v.string(),
  /** Those that have such data. The rest describes one of them. */
  processes: id,
  symbol: v.nullable(v.string()),
  bytes: amount,
  /** Of the job's time: accesses to it beyond the cache. */
  share,
  touch: v.nullable(
    v.object({ name: v.string(), source: v.nullable(v.string()), soleThread: v.nullable(id), threads: id }),
  ),
  usage: v.nullable(v.string()),
  threads: id,
  threadNodes: id,
  hasPolicy: v.boolean(),
  nodes: v.record(v.pipe(v.string(), v.regex(/^\d{1,5}$/)), share),
  users: v.array(
    v.object({ thread: id, node: v.nullable(id), cells: v.pipe(v.string(), v.regex(/^[.?\da-z]{1,256}$/)) }),
  ),
});

export const PROFILE = { samples: amount, functions: v.array(FUNCTION), data: v.array(DATA) };

export type ProfiledFunction = v.InferOutput<typeof FUNCTION>;
/** `usage` is `alone`, `parts` or `together`. A later dino may know more. */
export type ProfiledData = v.InferOutput<typeof DATA>;

export interface Profile {
  readonly samples: number;
  readonly functions: ProfiledFunction[];
  readonly data: ProfiledData[];
}
