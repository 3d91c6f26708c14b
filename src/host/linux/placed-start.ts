import { codeOf, UserError } from '../../util/errors.js';
import { toMask } from '../topology/cpu-set.js';
import { encodeMask, getAffinity, setAffinity } from './affinity.js';
import { syscall } from './ffi.js';
import { blockedCall, explain } from './remedies.js';

const MPOL_DEFAULT = 0;
const MPOL_BIND = 2;

/** Calls `start` while this thread is on one CPU with its memory bound to one node, which a child inherits. */
export function startPlaced<T>(cpu: number, node: number, start: () => T): T {
  const own = getAffinity(0);
  const nodes = encodeMask(toMask([node]));
  try {
    // The kernel reads one bit fewer than it is told.
    syscall('set_mempolicy', MPOL_BIND, nodes, 64 * nodes.length + 1);
  } catch (error) {
    throw new UserError(`Memory cannot be placed: ${explain(blockedCall('set_mempolicy', codeOf(error)))}`);
  }
  try {
    setAffinity(0, toMask([cpu]));
    return start();
  } finally {
    syscall('set_mempolicy', MPOL_DEFAULT, null, 0);
    setAffinity(0, own);
  }
}
