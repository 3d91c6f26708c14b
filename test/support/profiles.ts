import type { ProfiledData } from '../../src/output/recording/profile-format.js';

/** An array that one thread has filled, and that two on different nodes use in halves. */
export const profiledData = (traits: Partial<ProfiledData> = {}): ProfiledData => ({
  program: 'app',
  processes: 1,
  symbol: null,
  bytes: 2 ** 28,
  share: 0.8,
  touch: { name: 'fill', source: null, soleThread: 100, threads: 1 },
  usage: 'parts',
  threads: 2,
  threadNodes: 2,
  hasPolicy: false,
  nodes: { 0: 0.5, 1: 0.5 },
  users: [
    { thread: 100, node: 0, cells: '00..' },
    { thread: 101, node: 1, cells: '..11' },
  ],
  ...traits,
});
