import fc from 'fast-check';
import * as iced from 'iced-x86';
import { beforeEach, describe, expect, test } from 'vitest';
import { arm64 } from '../../../src/host/decode/arm64.js';
import { Code } from '../../../src/host/decode/code.js';
import type { InstructionSet } from '../../../src/host/decode/instruction.js';
import { addressInUse } from '../../../src/host/decode/walk.js';
import { x86 } from '../../../src/host/decode/x86.js';
import { ARM64, X86 } from './assembled.js';

const [ARRAY, STACK, TEXT] = [2 ** 40, 2 ** 46, 2 ** 32];
const amd64 = x86(iced);

/** What the array holds at an offset, if it can be read. */
let memory: ((offset: number) => bigint) | undefined;
beforeEach(() => void (memory = undefined));

/** The thread is about to run `after`. Gives the address as an offset in the array. */
function walk(set: InstructionSet, values: Record<number, number | bigint>, before: Buffer, after: Buffer) {
  const bytes = Buffer.concat([before, after]);
  const read = (offset: number, length: number) => bytes.subarray(Math.max(0, offset), offset + length);
  const code = new Code(set);
  const all = { ...values, [set.stackPointer]: STACK, [set.instructionPointer]: TEXT + before.length };
  const use = addressInUse(
    set,
    BigUint64Array.from({ length: set.sampledRegisters }, (_, place) => BigInt(all[place] ?? 0)),
    {
      at: (position) => code.at(position - TEXT, read),
      before: (position) => code.before(position - TEXT, read),
      isMapped: (address) => Math.abs(address - ARRAY) < 2 ** 39,
      read: (address) => memory?.(address - ARRAY),
      endOfArray: (address) => (Math.abs(address - ARRAY) < 2 ** 39 ? ARRAY + 2 ** 30 : undefined),
    },
  );
  return typeof use === 'number' ? use - ARRAY : use;
}

/** In a program, `|` is where the sample was taken. */
const running =
  (
    set: InstructionSet,
    assemble: (line: string) => Buffer,
    nop: string,
    values: Parameters<typeof walk>[1],
  ) =>
  (program: string) => {
    const [before, after] = (program.includes('|') ? program : `|${program}`)
      .split('|')
      .map((part) =>
        Buffer.concat(part.split(';').flatMap((line) => (line.trim() ? assemble(line.trim()) : []))),
      );
    return walk(set, values, Buffer.concat([Buffer.alloc(32, nop, 'hex'), before!]), after!);
  };

describe('x86-64, with rdi at the array, rsi 64 bytes into it, rcx 5 and rdx -2', () => {
  const run = running(amd64, (line) => Buffer.from(X86[line]!, 'hex'), '90', {
    5: ARRAY,
    4: ARRAY + 64,
    2: 5,
    3: -2,
  });
  const [BY_RCX, BY_RDX] = ['mov al,[rdi+rcx]', 'mov al,[rdi+rdx]'];

  test.each([
    ['add rax,[rdi+rcx*8+16]', 56],
    ['vmovupd ymm0,[rdi+rcx*8-32]', 8],
    ['rep movsb', 64],
    [
      `mov rax,[rsp+16]; mov rax,[rip+16]; mov rax,fs:[rdi]; nop dword ptr [rdi]; prefetcht0 [rdi]; ${BY_RCX}`,
      5,
    ],
    [`lea rdi,[rdi+rcx*4+8]; add rcx,-2; ${BY_RCX}`, 31],
    [`mov ecx,edx; ${BY_RCX}`, 2 ** 32 - 2],
    [`movsxd rcx,edx; imul rcx,rcx,100; ${BY_RCX}`, -200],
    [`shr rdx,60; ${BY_RDX}`, 15],
    [`and edx,0xff0; ${BY_RDX}`, 0xff0],
    [`xor edx,edx; mov rax,rdi; div rcx; ${BY_RDX}`, ARRAY % 5],
    [`add rcx,-2; cmp rcx,5; cmovb rcx,rdx; ${BY_RCX}`, -2],
    [`cmp rcx,5; jne .+6; add rcx,-2; ${BY_RCX}`, 3],
    [`test ecx,ecx; jne .+6; add rcx,-2; ${BY_RCX}`, 5],
    [`movsxd rcx,edx; cmp rcx,5; jl .+6; add rcx,-2; ${BY_RCX}`, -2],
    [`add rax,[rdi+rcx*8+16] | ${BY_RCX}`, 56],
    ['mov rdi,[rdi] | mov rdi,[rdi]', 0],
  ])('%s uses %i', (program, offset) => expect(run(program)).toBe(offset));

  test.each([
    [`popcnt rcx,rdx; ${BY_RCX}`, 'nothing'],
    [`mov cl,1; ${BY_RCX}`, 'nothing'],
    [`xor ecx,ecx; div rcx; ${BY_RDX}`, 'nothing'],
    [`popcnt rcx,rdx; test ecx,ecx; jne .+6; ${BY_RDX}`, 'nothing'],
    [`ret; ${BY_RCX}`, 'nothing'],
    ['movzx ecx,byte ptr [rdi+rcx] | ret', 'unknown'],
    [`movzx ecx,byte ptr [rdi+rcx] | ${BY_RDX}`, 'unknown'],
    ['', 'unknown'],
  ])('%s gives no address, and never a stale one', (program, use) => expect(run(program)).toBe(use));

  const [GATHER, INDICES] = ['vgatherdpd ymm0,[rdi+xmm1*8],ymm2', 'vmovdqu xmm1,[rsi+rcx*4]'];
  test.each([
    [`${GATHER} | ${BY_RCX}; ${INDICES}; ${GATHER}`, 8 * 1084],
    [`${BY_RCX} | ${GATHER}; ${INDICES}; ${GATHER}`, 8 * 1084],
    [`${GATHER} | ${INDICES}; vpmovsxdq zmm1,ymm1; vscatterqpd [rdi+zmm1*8]{k1},zmm0`, 8 * 1084],
    [`movsxd rax,[rsi+rcx*4]; mov rax,[rdi+rax*8] | add rcx,-2; jmp .-12`, 8 * 1076],
  ])('%s reads its index from memory, and uses %i', (program, offset) => {
    memory = (at) => BigInt(1000 + at);
    expect(run(program)).toBe(offset);
  });

  test('a gather whose indices cannot be read is spread over its array, and never credited to the next operand', () => {
    const offsets = Array.from(
      { length: 20 },
      () => run(`${GATHER} | ${BY_RCX}; ${INDICES}; ${GATHER}`) as number,
    );
    expect(new Set(offsets.map((offset) => Math.floor(offset / 2 ** 28)))).toEqual(new Set([0, 1, 2, 3]));
    expect(offsets).not.toContain(5);
  });
});

describe('arm64, with x1 at the array, x2 5 and x3 -2', () => {
  const run = running(arm64, (line) => Buffer.from(ARM64[line]!, 'hex').reverse(), '1f2003d5', {
    1: ARRAY,
    2: 5,
    3: -2,
  });
  const USE = 'ldr x0,[x1,x2]';

  test.each([
    ['ldr x0,[x1,#16]', 16],
    ['ldr w0,[x1,x2,lsl #2]', 20],
    ['ldrb w0,[x1,w3,sxtw]', -2],
    ['ldur q0,[x1,#-16]', -16],
    ['ldr q0,[x1,#32]', 32],
    ['str x0,[x1,#8]!', 8],
    ['ldr d0,[x1],#8', 0],
    ['ldp q0,q1,[x1,#-64]', -64],
    ['ldp x4,x5,[x1],#16', 0],
    ['ld1 {v0.2d},[x1],#16', 0],
    ['ldaxr x0,[x1]', 0],
    ['ldadd x0,x4,[x1]', 0],
    ['ld1d {z0.d},p0/z,[x1,x2,lsl #3]', 40],
    ['st1w {z0.s},p0,[x1,x2,lsl #2]', 20],
    ['ld1sw {z0.d},p0/z,[x1,x2,lsl #2]', 20],
    [`ldr x0,[sp,#16]; prfm pldl1keep,[x1,#64]; fadd d1,d1,d2; ${USE}`, 5],
    [`add x1,x1,#4096; add x1,x1,x2,lsl #3; sub x1,x1,w3,sxtw #2; ${USE}`, 4096 + 40 + 8 + 5],
    [`and w2,w3,#0xff0; ${USE}`, 0xff0],
    [`lsr x2,x1,#36; lsl x2,x2,#4; ${USE}`, 256],
    [`sxtw x2,w3; ${USE}`, -2],
    [`ubfx x2,x3,#4,#8; ${USE}`, 255],
    [`mov x2,#0x1234; movk x2,#1,lsl #16; ${USE}`, 0x11234],
    [`madd x1,x2,x2,x1; umulh x2,x3,x2; ${USE}`, 25 + 4],
    [`udiv x2,x1,x2; ${USE}`, Math.floor(ARRAY / 5)],
    [`eor x2,x2,x2,lsr #1; ${USE}`, 7],
    [`and x2,x1,#0xff00ff00ff00ff00; mov x1,x2; ldr x0,[x1,#16]`, 16],
    [`cmp x2,#5; b.ne .+8; add x1,x1,#4096; cbz x2,.+8; lsl x2,x2,#4; ${USE}`, 4096 + 80],
    [`incd x2; ${USE}`, 5],
    [`tbnz w2,#0,.+8; add x1,x1,#4096; ${USE}`, 5],
    [`ldr x0,[x1,#16] | ${USE}`, 16],
    [`ldr d0,[x1],#8 | ${USE}`, 5],
  ])('%s uses %i', (program, offset) => expect(run(program)).toBe(offset));

  test('a gather reads its index from memory', () => {
    memory = (at) => BigInt(1000 + at);
    const gather = 'ld1d {z0.d},p0/z,[x1,z1.d]';
    expect(run(`${gather} | ${USE}; ld1sw {z1.d},p0/z,[x1,x2,lsl #2]; ${gather}`)).toBe(1020);
  });

  test.each([
    [`fmov x1,d0; ${USE}`, 'nothing'],
    [`umov w1,v0.s[1]; ${USE}`, 'nothing'],
    [`b.ne .+8; ${USE}`, 'nothing'],
    ['ldr x1,[x1] | ret', 'unknown'],
  ])('%s gives no address, and never a stale one', (program, use) => expect(run(program)).toBe(use));
});

test.each([
  ['x86-64', amd64],
  ['arm64', arm64],
])('any bytes and registers on %s give a mapped address or none', (_, set) => {
  const bytes = (length: number) => fc.uint8Array({ minLength: length, maxLength: length }).map(Buffer.from);
  const value = fc.oneof(fc.constant(BigInt(ARRAY)), fc.bigInt(0n, 99n), fc.bigInt(0n, 2n ** 64n - 1n));
  fc.assert(
    fc.property(
      bytes(32),
      bytes(96),
      fc.array(value, { minLength: 32, maxLength: 32 }),
      (before, after, values) => {
        const use = walk(set, values, before, after);
        expect(typeof use === 'string' || Math.abs(use) < 2 ** 39).toBe(true);
      },
    ),
  );
});
