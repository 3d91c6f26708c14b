import { readdirSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, relative } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createRecording } from '../../../src/output/recording/path.js';
import { scratch } from '../../support/shell.js';

const TASK = { SLURM_JOB_ID: '42', SLURM_STEP_ID: '3', SLURM_ARRAY_JOB_ID: '40', SLURM_ARRAY_TASK_ID: '2' };
const HOST = hostname().split('.')[0];

test.each([
  ['%j.jsonl', false, '42.jsonl'],
  ['%J-%A_%3a-%%j-%q.jsonl', false, '42.3-40_002-%j-%q.jsonl'],
  ['run.jsonl', true, `run.${hostname()}.jsonl`],
  ['%N-%s.jsonl', true, `${HOST}-3.jsonl`],
  ['job-%j/', true, `job-42/dino-42.${HOST}.jsonl`],
  ['100%j/run.jsonl', false, '100%j/run.jsonl'],
])('%s, for one of several hosts: %s', (given, isPerHost, expected) => {
  const dir = scratch({ '100%j/file': '' });
  expect(relative(dir, createRecording(`${dir}/${given}`, { isPerHost, variables: TASK }))).toBe(expected);
});

test('outside a batch system a name that is taken is refused', () => {
  const path = `${scratch({ 'run.jsonl': 'kept' })}/run.jsonl`;
  expect(() => createRecording(path, { isPerHost: false, variables: {} })).toThrow(/EEXIST/);
});

test("whatever a job's name is, each recording is a new file in the directory that was named", () => {
  const dir = scratch();
  const anyName = fc.string({ unit: fc.constantFrom('.', '/', '%', 'j', ' ', '$'), minLength: 1 });
  fc.assert(
    fc.property(anyName, (name) => {
      const before = readdirSync(dir).length;
      const path = createRecording(`${dir}/%x`, {
        isPerHost: false,
        variables: { ...TASK, SLURM_JOB_NAME: name },
      });
      expect([dirname(path), readdirSync(dir).length]).toEqual([dir, before + 1]);
    }),
  );
});

test("in a Flux batch script a recording takes the next free name, and is its owner's alone", () => {
  const dir = scratch({ 'run.jsonl': 'kept' });
  const path = createRecording(`${dir}/run.jsonl`, {
    isPerHost: false,
    variables: { FLUX_ENCLOSING_ID: 'f2' },
  });
  expect([relative(dir, path), statSync(path).mode & 0o777]).toEqual(['run.2.jsonl', 0o600]);
});
