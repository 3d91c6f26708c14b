// The example of section 3.3.3 of the paper, step by step.
import { expect, test } from 'vitest';
import { toCandidates } from '../../plugins/dino/candidates.js';
import { classify } from '../../plugins/dino/classify.js';
import { groupProcesses } from '../../plugins/dino/group.js';
import dino from '../../plugins/dino/index.js';
import { layOut } from '../../plugins/dino/layout.js';
import { matchMixes } from '../../plugins/dino/match.js';
import { fill, keep, type Slot } from '../../plugins/dino/slots.js';
import { FOUR_BY_TWO, machineOf } from '../support/machines.js';
import { INTENSITY, snapshotOf, threadOf } from '../support/snapshots.js';

// Thread n was on core n. Thread 7 has turned from a turtle into a super-devil.
const NEW_CLASSES = ['D', 't', 'd', 't', 'd', 't', 'd', 'D'] as const;
const PROCESSES = [0, 1, 2, 0, 0, 0, 3, 4];
const threads = NEW_CLASSES.map((letter, id) =>
  threadOf(id, INTENSITY[letter], { process: PROCESSES[id], domain: id >> 1, placed: true }),
);
const snapshot = snapshotOf(machineOf(FOUR_BY_TWO), threads, { pin: 'core' });
const bins = snapshot.domains.map((domain) => ({
  node: domain.node,
  domains: [domain],
  cores: 2,
  cpus: 2,
  otherLoad: 0,
  seats: 2,
}));
const candidates = toCandidates(threads, classify(snapshot, new Map()), bins);

const letters = (mixes: (readonly number[])[]) =>
  mixes.map((mix) => mix.map((classIndex) => 'Ddt'[classIndex]).join(' ')).join(' | ');
const show = (slots: Slot[][], field: 'id' | 'process') =>
  slots
    .flat()
    .map((slot) => slot.thread?.[field] ?? '_')
    .join(' ');
const kept = () => keep(matchMixes(layOut(candidates, bins, 1), bins, candidates), candidates);

test('the classes are two super-devils, three devils and three turtles', () => {
  const ofClass = (classIndex: number) =>
    candidates.filter((candidate) => candidate.classIndex === classIndex).map(({ thread }) => thread.id);
  expect([0, 1, 2].map(ofClass)).toEqual([
    [0, 7],
    [2, 4, 6],
    [1, 3, 5],
  ]);
});

test('the layout deals from alternate ends, and matching leaves it in that order', () => {
  const layout = layOut(candidates, bins, 1);
  expect(letters(layout)).toBe('D t | D t | d t | d d');
  expect(letters(matchMixes(layout, bins, candidates))).toBe('D t | D t | d t | d d');
});

test('threads that fit their slot keep it', () => {
  const { slots } = kept();
  expect(show(slots, 'id')).toBe('0 1 _ 3 4 5 6 _');
  expect(show(slots, 'process')).toBe('0 1 _ 0 0 0 3 _');
});

test('the others fill the free slots of their class', () => {
  const { slots, displaced } = kept();
  fill(slots, displaced);
  expect(show(slots, 'id')).toBe('0 1 7 3 4 5 6 2');
  expect(show(slots, 'process')).toBe('0 1 4 0 0 0 3 2');
});

test('the last pass brings threads of one process together', () => {
  const { slots, displaced } = kept();
  fill(slots, displaced);
  groupProcesses(slots);
  expect(show(slots, 'id')).toBe('0 3 7 1 4 5 6 2');
  expect(show(slots, 'process')).toBe('0 0 4 1 0 0 3 2');
});

test('the plugin as a whole gives the same', () => {
  const { placements } = dino.create().decide(snapshot);
  expect(placements.map(({ thread }) => thread)).toEqual([0, 3, 7, 1, 4, 5, 6, 2]);
  expect(placements.map(({ domain }) => domain)).toEqual([0, 0, 1, 1, 2, 2, 3, 3]);
});
