// The one list of options. Flags, DINO_* variables, config keys and docs/reference.md all come from it.
import { ADDRESS_SOURCES, NAMED_EVENTS, parseEvent } from '../../host/event-names.js';
import {
  listOf,
  oneOf,
  oneOfOrPath,
  onOrOff,
  mebibytesPerSecond,
  pairs,
  path,
  positiveNumber,
  seconds,
  wholeNumber,
  word,
  type Kind,
} from './kinds.js';

export interface Option<T> {
  readonly kind: Kind<T>;
  readonly default: T;
  readonly summary: string;
  /** The letter of its short flag. */
  readonly letter?: 'q' | 'v';
}

const option = <T>(
  kind: Kind<T>,
  byDefault: NoInfer<T>,
  summary: string,
  letter?: Option<T>['letter'],
): Option<T> => ({
  kind,
  default: byDefault,
  summary,
  letter,
});

const event = word(
  'EVENT',
  `a raw event such as r412e, TYPE:CONFIG, or one of ${Object.keys(NAMED_EVENTS).join(', ')}`,
  (text) => parseEvent(text) !== undefined,
);

/** Any other placement is a file. */
export const PLACEMENTS = ['auto', 'shares', 'launcher'];

export const OPTIONS = {
  policy: option(
    path('POLICY', 'a name or a path'),
    'dino',
    'dino, di-plain, di-migrate, traffic, none (only observe), or the path or npm package of a plugin',
  ),
  policyOptions: option(pairs, {}, "The plugin's own options"),
  quiet: option(onOrOff, false, 'Print no summary, only faults', 'q'),
  verbose: option(
    onOrOff,
    false,
    'Print each decision as it is made, and each error that dino carries on from',
    'v',
  ),
  dryRun: option(onOrOff, false, 'Print each move with the measurement behind it, and make none'),
  record: option(
    path('FILE', 'a path'),
    '',
    'Write what dino sees and does to this new file or into this directory, for "dino report"; %j is the job and %N the host',
  ),
  interval: option(seconds(0.05, 3600), 1, 'Time between decisions'),
  placement: option(
    oneOfOrPath(...PLACEMENTS),
    'auto',
    'How a job starts: with all its CPUs and kept on its NUMA nodes, each rank confined to its share, as its launcher left it, or as a file of "dino advise" says',
  ),
  pin: option(oneOf('domain', 'core'), 'domain', 'Pin a thread to all CPUs of its domain, or to one'),
  respectBindings: option(onOrOff, false, 'Keep each thread inside the mask that it was found with'),
  leaveAlone: option(
    listOf(word('PROGRAM', 'a program name, in which * matches anything'), 1000),
    [],
    'Programs that are never pinned, probed or migrated; * matches anything',
  ),
  devilThreshold: option(
    positiveNumber,
    2,
    'LLC misses per 1000 instructions from which a thread is a devil',
  ),
  superDevilThreshold: option(
    positiveNumber,
    100,
    'LLC misses per 1000 instructions above which it is a super-devil',
  ),
  footprintThreshold: option(
    positiveNumber,
    2,
    "Without counters: the estimate from which it is a devil, in footprints of a core's share of the cache",
  ),
  classWindow: option(
    wholeNumber(1, 1000),
    10,
    'Intervals that a class is judged over; a change needs 70% of them',
  ),
  counters: option(
    onOrOff,
    true,
    "Use hardware counters where they work; turn off to leave the whole PMU to the job's own profiler",
  ),
  missEvents: option(listOf(event, 8), [], "Events whose sum is the misses, instead of the CPU's usual ones"),
  instructionEvent: option(event, 'instructions', 'The event that misses are divided by'),
  addressSource: option(oneOf(...ADDRESS_SOURCES), 'auto', 'Where address samples come from'),
  migrationStrategy: option(
    oneOf('forward-backward', 'forward', 'random', 'pattern', 'resident'),
    'forward-backward',
    'Which pages move along with one that was reached remotely',
  ),
  migrationPages: option(wholeNumber(1, 2 ** 20), 4096, "How many pages of 4 KiB that is: the paper's K"),
  migrationRate: option(
    mebibytesPerSecond(2 ** 20),
    2 ** 20,
    'The most MiB that are moved in a second; the default is no limit',
  ),
  kernelBalancing: option(
    onOrOff,
    true,
    "Leave the kernel's NUMA balancing on for the job; turn off to exempt the job from it",
  ),
};

export type OptionKey = keyof typeof OPTIONS;
export type Settings = { readonly [K in OptionKey]: (typeof OPTIONS)[K]['default'] };

export const OPTION_KEYS = Object.keys(OPTIONS) as OptionKey[];
export const DEFAULTS = Object.fromEntries(OPTION_KEYS.map((key) => [key, OPTIONS[key].default])) as Settings;

/** As a flag and as a config key. */
export const nameOf = (key: string): string => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
export const variableOf = (key: string): string => `DINO_${nameOf(key).replaceAll('-', '_').toUpperCase()}`;
