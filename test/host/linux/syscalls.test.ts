import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { SYSCALLS } from '../../../src/host/linux/ffi.js';
import { lacks } from '../../support/tools.js';

const HEADERS = {
  arm64: '/usr/include/asm-generic/unistd.h',
  ...(process.arch === 'x64' && { x64: '/usr/include/x86_64-linux-gnu/asm/unistd_64.h' }),
};

describe.skipIf(lacks('system call numbers', ...Object.values(HEADERS)))('system call numbers', () => {
  test.each(Object.entries(HEADERS))("on %s are those of the kernel's headers", (architecture, path) => {
    const header = readFileSync(path, 'utf8');
    for (const [name, number] of Object.entries(SYSCALLS[architecture as keyof typeof SYSCALLS])) {
      expect(header).toMatch(new RegExp(`^#define __NR_${name}\\s+${number}$`, 'm'));
    }
  });
});
