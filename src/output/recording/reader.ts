import { createReadStream } from 'node:fs';
import * as v from 'valibot';
import { codeOf, UserError } from '../../util/errors.js';
import { Damage, FORMAT, HEADER, LINES, VERSION, type Header, type Line } from './format.js';

// A line holds a few bytes for each thread, so anything longer is some other kind of file.
const MAX_LINE_LENGTH = 2 ** 24;

/** Whole lines only, a chunk's worth at a time. What follows the last line end was cut off, and is dropped. */
async function* wholeLines(path: string): AsyncGenerator<string[]> {
  let rest = '';
  try {
    for await (const chunk of createReadStream(path, 'utf8')) {
      const lines = (rest + (chunk as string)).split('\n');
      rest = lines.pop()!;
      yield rest.length > MAX_LINE_LENGTH ? [...lines, rest] : lines;
    }
    // An editor may have taken the last line end away.
    if (parseJson(rest) !== undefined) yield [rest];
  } catch (error) {
    const cause =
      { ENOENT: 'does not exist', EISDIR: 'is a directory' }[codeOf(error) ?? ''] ??
      `cannot be read (${codeOf(error)})`;
    throw new UserError(`${path} ${cause}. Give a file that "dino run --record" wrote.`);
  }
}

function parseJson(text: string): { type?: unknown; format?: unknown; version?: unknown } | undefined {
  try {
    const value: unknown = JSON.parse(text.trim());
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

function parseHeader(text: string, path: string): Header {
  const value = parseJson(text);
  if (value?.format === FORMAT && typeof value.version === 'number' && value.version > VERSION)
    throw new UserError(
      `${path} is in version ${value.version} of the format, and this dino reads ${VERSION}. Upgrade dino.`,
    );
  const header = v.safeParse(HEADER, value);
  if (header.success) return header.output;
  throw new UserError(
    `${path} is not a dino recording in plain UTF-8. Make one with "dino run --record FILE", or unpack this one.`,
  );
}

const MOST_SHOWN_LENGTH = 40;

/** Undefined for a kind of line that a later dino has added. */
function parseLine(text: string): Line | undefined {
  const value = parseJson(text);
  if (!value) throw new Damage('it is no JSON object');
  if (typeof value.type !== 'string' || value.type === 'header')
    throw new Damage('type is missing or out of place');
  if (!Object.hasOwn(LINES, value.type)) return undefined;
  const line = v.safeParse(LINES[value.type as keyof typeof LINES], value, { abortEarly: true });
  if (line.success) return line.output;
  const [issue] = line.issues;
  const field = (v.getDotPath(issue) ?? '').slice(0, MOST_SHOWN_LENGTH);
  if (issue.input === undefined) throw new Damage(`${field} is missing`);
  // A column's check gives the value that is wrong as its message.
  const given = issue.type === 'custom' ? issue.message : JSON.stringify(issue.input);
  throw new Damage(`${field} is ${given.slice(0, MOST_SHOWN_LENGTH)}, which no machine gives`);
}

export interface Reading<T> {
  readonly header: Header;
  readonly listener: T;
  /** Why it ends before the job did, if it does. */
  readonly incomplete: string | undefined;
}

/** Streams a recording to a listener. `onLine` throws Damage for a line that does not fit those before it. */
export async function readRecording<T extends { onLine(line: Line): void }>(
  path: string,
  listen: (header: Header) => T,
): Promise<Reading<T>> {
  let reading: Omit<Reading<T>, 'incomplete'> | undefined;
  let [number, hasEnded] = [0, false];
  for await (const lines of wholeLines(path)) {
    for (const text of lines) {
      number++;
      if (text.trim() === '') continue;
      if (!reading) {
        const header = parseHeader(text, path);
        reading = { header, listener: listen(header) };
        continue;
      }
      try {
        const line = parseLine(text);
        if (line) reading.listener.onLine(line);
        hasEnded = line?.type === 'end';
      } catch (error) {
        if (!(error instanceof Damage)) throw error;
        // Lines hold only changes, so none after a damaged one can be trusted.
        return {
          ...reading,
          incomplete: `line ${number} is damaged (${error.message}), and the rest was not read`,
        };
      }
    }
  }
  if (!reading)
    throw new UserError(
      `${path} holds no whole line of a recording. Make one with "dino run --record FILE".`,
    );
  return {
    ...reading,
    incomplete: hasEnded ? undefined : 'the job is still running, or dino was stopped before it ended',
  };
}
