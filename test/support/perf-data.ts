import { readFileSync } from 'node:fs';

const PIPE_HEADER_BYTES = 16;
const ATTRIBUTE_RECORD = 64;

/** The records of a perf.data file, and the sample type of its first event. */
export function readPerfData(path: string) {
  const file = readFileSync(path);
  const word = (at: number) => Number(file.readBigUInt64LE(at));
  if (word(8) !== PIPE_HEADER_BYTES)
    return { records: file.subarray(word(40), word(40) + word(48)), sampleType: word(word(24) + 24) };
  if (file.readUInt32LE(PIPE_HEADER_BYTES) !== ATTRIBUTE_RECORD)
    throw new Error(`${path} does not begin with its event`);
  return { records: file.subarray(PIPE_HEADER_BYTES), sampleType: word(PIPE_HEADER_BYTES + 8 + 24) };
}
