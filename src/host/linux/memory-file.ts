import { call } from './ffi.js';

const CLOSE_ON_EXEC = 1;

/** A descriptor for a file that has no path, and is gone when the last process has closed it. */
export const createMemoryFile = (name: string): number =>
  call('memfd_create', Buffer.from(`${name}\0`), CLOSE_ON_EXEC);
