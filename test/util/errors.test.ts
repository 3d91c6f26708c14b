import { readFileSync, readSync } from 'node:fs';
import { expect, test } from 'vitest';
import { tolerate } from '../../src/util/errors.js';

function carryOnFrom(work: () => unknown) {
  try {
    work();
  } catch (error) {
    tolerate('work', error);
  }
}

test.each([
  ['a missing file', () => readFileSync('/no/such/file')],
  ['text that is no JSON', () => JSON.parse('{')],
])('%s is tolerated', (_, work) => expect(() => carryOnFrom(work)).not.toThrow());

test.each([
  ['a missing field', () => JSON.parse('{}').a.b],
  ['a length that cannot be', () => new Uint8Array(-1)],
  ['a wrong argument', () => readSync(undefined as never, Buffer.alloc(1))],
])('%s is a mistake in the code, and is not', (_, work) => expect(() => carryOnFrom(work)).toThrow());
