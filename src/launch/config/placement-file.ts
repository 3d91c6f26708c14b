// Reads a placement file. docs/reference.md describes it, and version 1 only ever gains keys.
import { readFileSync, statSync } from 'node:fs';
import * as v from 'valibot';
import { MOST_PLACED, UNITS, type Placement, type Where } from '../../host/shares/placement.js';
import { parseList } from '../../host/topology/cpu-set.js';
import { groupBy, sum } from '../../util/collections.js';
import { codeOf, UserError } from '../../util/errors.js';
import type { Say } from '../../util/stderr.js';
import { didYouMean } from '../../util/suggest.js';
import { parseYamlOrJson } from './file.js';
import { PLACEMENTS } from '../../core/settings/options.js';
import { decodeText } from './text.js';

export const PLACEMENT_FORMAT = { format: 'dino-placement', version: 1 };
const MOST_BYTES = 2 ** 20;
/** It travels to each rank in one word of a command line. */
const MOST_ORDER = 2 ** 16;

const numberFrom = (least: number): v.GenericSchema<unknown, number> => {
  const must = `a whole number from ${least}`;
  return v.pipe(
    v.unknown(),
    v.transform((value) => (typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value)),
    v.number(must),
    v.integer(must),
    v.minValue(least, must),
    v.maxValue(MOST_ORDER, must),
  );
};

const MUST_BE_LIST = 'a list such as 3, 0-3 or "0-3,8"';
// An editor may have made a dash of the hyphen.
const tidyList = (value: string | number | (string | number)[]): string =>
  [value]
    .flat()
    .join()
    .replace(/\s/g, '')
    .replace(/\p{Pd}/gu, '-');
const list = v.optional(
  v.pipe(
    v.union([v.number(), v.string(), v.array(v.union([v.number(), v.string()]))], MUST_BE_LIST),
    v.transform(tidyList),
    v.check(
      (text) => text.length < MOST_ORDER && text.split(',').every((part) => Boolean(parseList(part)?.length)),
      MUST_BE_LIST,
    ),
  ),
);
const WHERE = { nodes: list, cores: list, cpus: list };
const THREAD = { thread: numberFrom(0), ...WHERE };
const PROCESS = {
  program: v.pipe(v.union([v.string(), v.number()], 'a name'), v.transform(String)),
  rank: v.optional(numberFrom(0)),
  process: v.optional(numberFrom(0)),
  ...WHERE,
  openmp: v.optional(v.boolean('true or false')),
  threads: v.optional(v.array(v.strictObject(THREAD), 'a list')),
};
const MACHINE = { cores: v.array(numberFrom(1), 'a list, such as [16, 16]'), cpus: numberFrom(1) };
const FILE = {
  format: v.unknown(),
  version: v.unknown(),
  machine: v.strictObject(MACHINE),
  ranks: v.optional(numberFrom(1)),
  processes: v.array(v.strictObject(PROCESS), 'a list'),
};

function describeIssue(issue: v.BaseIssue<unknown>): string {
  const steps = (issue.path ?? []).map(({ key }) =>
    typeof key === 'number' ? `entry ${key + 1}` : String(key),
  );
  const [name = 'the file', place] = [
    steps.at(-1),
    steps
      .slice(0, -1)
      .map((step) => `${step}: `)
      .join(''),
  ];
  if (issue.expected === 'never') {
    const known = [FILE, MACHINE, PROCESS, THREAD].flatMap(Object.keys);
    const otherwise = /^\d/.test(name)
      ? 'Put a list with commas in quotes.'
      : '"dino advise" writes the valid ones.';
    return `${place}unknown key "${name.slice(0, 40)}".${didYouMean(name, known, otherwise)}`;
  }
  if (issue.input === undefined) return `${place}${name} is missing.`;
  const must = issue.type === 'strict_object' ? 'keys with values' : issue.message;
  return `${place}${name} is ${issue.received.slice(0, 40)}, but must be ${must}.`;
}

function findMistake({ machine, ranks, processes }: Omit<Placement, 'path'>): string | undefined {
  const sizes = { nodes: machine.cores.length, cores: sum(machine.cores, Number), cpus: machine.cpus };
  const check = (where: Where, label: string): string[] => {
    const [unit, ...others] = UNITS.filter((name) => where[name] !== undefined);
    if (!unit || others.length > 0) return [`${label} must have exactly one of nodes, cores and cpus.`];
    const isInside = parseList(where[unit]!)!.every((order) => order < sizes[unit]);
    return isInside
      ? []
      : [`${label} has ${unit} ${where[unit]}, but the machine's run from 0 to ${sizes[unit] - 1}.`];
  };
  if (processes.length === 0) return 'processes is empty. Give it an entry.';
  if (processes.length + sum(processes, ({ threads = [] }) => threads.length) > MOST_PLACED)
    return `it has more than ${MOST_PLACED} processes and threads. Leave the quiet ones out.`;
  const byName = groupBy(processes, ({ rank, program, process = 0 }) =>
    rank === undefined ? `process ${process} of ${program}` : `rank ${rank}`,
  );
  const absent = Array.from({ length: ranks ?? 0 }, (_, rank) => `rank ${rank}`).find(
    (name) => !byName.has(name),
  );
  if (absent) return `${absent} has no entry, though ranks is ${ranks}.`;
  return [...byName].flatMap(([name, [process, twin]]) => {
    const { rank, threads = [] } = process!;
    const isRankWrong = ranks === undefined ? rank !== undefined : !(rank! < ranks);
    return [
      ...(twin ? [`${name} has two entries.`] : []),
      ...(isRankWrong ? [`${name} does not go with ranks, which is ${ranks ?? 'missing'}.`] : []),
      ...check(process!, name),
      ...threads.flatMap((thread) => check(thread, `thread ${thread.thread} of ${name}`)),
    ];
  })[0];
}

export async function parsePlacement(bytes: Buffer, path: string): Promise<Placement> {
  const value = (await parseYamlOrJson(path, decodeText(bytes, path))) as Record<string, unknown> | undefined;
  if (value?.format !== PLACEMENT_FORMAT.format)
    throw new UserError(`${path} is not a placement file. Make one with: dino advise RECORDING >FILE`);
  if (Number(value.version) !== PLACEMENT_FORMAT.version)
    throw new UserError(
      Number(value.version) > PLACEMENT_FORMAT.version
        ? `${path} is in version ${Number(value.version)} of the format, and this dino reads ${PLACEMENT_FORMAT.version}. Upgrade dino.`
        : `${path} has no version. Give it the line: version: ${PLACEMENT_FORMAT.version}`,
    );
  const parsed = v.safeParse(v.strictObject(FILE), value);
  if (!parsed.success) {
    // A misspelt key also shows as a missing one.
    const issue = parsed.issues.find(({ expected }) => expected === 'never') ?? parsed.issues[0];
    throw new UserError(`${path}: ${describeIssue(issue)}`);
  }
  const { machine, ranks, processes } = parsed.output;
  const mistake = findMistake(parsed.output);
  if (mistake) throw new UserError(`${path}: ${mistake}`);
  return { path, machine, ranks, processes };
}

export async function readPlacement(path: string): Promise<Placement> {
  let bytes: Buffer | undefined;
  try {
    // A pipe could keep the job waiting, and can be read by only one rank.
    const file = statSync(path);
    if (file.isFile() && file.size <= MOST_BYTES) bytes = readFileSync(path);
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'does not exist' : `cannot be read (${codeOf(error)})`;
    const hint = didYouMean(path.slice(path.lastIndexOf('/') + 1), ['auto', 'launcher']);
    throw new UserError(
      `${path} ${cause}. The placement must be auto, launcher, or a file that "dino advise" wrote.${hint}`,
    );
  }
  if (!bytes)
    throw new UserError(`${path} is not a plain file of under 1 MiB. Give a file that "dino advise" wrote.`);
  return parsePlacement(bytes, path);
}

/**
 * The placement of a run. With `warn`, a file that cannot be used is no error: a batch job may have queued for days, and
 * is then placed as without it.
 */
export async function loadPlacement(setting: string, warn: Say | undefined): Promise<Placement | undefined> {
  try {
    return PLACEMENTS.includes(setting) ? undefined : await readPlacement(setting);
  } catch (error) {
    if (!warn || !(error instanceof UserError)) throw error;
    return void warn(`the job is placed as without its file: ${error.message}`);
  }
}
