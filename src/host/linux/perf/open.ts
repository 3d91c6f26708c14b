import { syscall } from '../ffi.js';
import type { PerfEvent } from '../../event-names.js';

export interface Attributes extends PerfEvent {
  readonly config2?: bigint;
  readonly readFormat?: number;
  readonly samplePeriod?: number;
  readonly sampleType?: number;
  readonly sampleRegisters?: bigint;
  readonly sampleStackBytes?: number;
  /** By the threads and processes that its thread starts, whose starts and ends it then reports too. */
  readonly isInherited?: boolean;
  readonly preciseIp?: number;
  readonly disabled?: boolean;
  /** For hardware that cannot leave the kernel out. It then takes privilege. */
  readonly includeKernel?: boolean;
}

const ATTRIBUTE_BYTES = 112;
const DISABLED = 1;
const INHERIT_AND_REPORT_TASKS = (1 << 1) | (1 << 13);
const EXCLUDE_KERNEL_AND_HYPERVISOR = 0x60;
const PRECISE_IP_SHIFT = 15;
const CLOSE_ON_EXEC = 8;

/** A `struct perf_event_attr`. */
export function encodeAttributes(attributes: Attributes): Buffer {
  const flags =
    (attributes.disabled ? DISABLED : 0) |
    (attributes.isInherited ? INHERIT_AND_REPORT_TASKS : 0) |
    (attributes.includeKernel ? 0 : EXCLUDE_KERNEL_AND_HYPERVISOR) |
    ((attributes.preciseIp ?? 0) << PRECISE_IP_SHIFT);
  const bytes = Buffer.alloc(ATTRIBUTE_BYTES);
  bytes.writeUInt32LE(attributes.type, 0);
  bytes.writeUInt32LE(ATTRIBUTE_BYTES, 4);
  bytes.writeBigUInt64LE(attributes.config, 8);
  bytes.writeUInt32LE(attributes.samplePeriod ?? 0, 16);
  bytes.writeUInt32LE(attributes.sampleType ?? 0, 24);
  bytes.writeUInt32LE(attributes.readFormat ?? 0, 32);
  bytes.writeUInt32LE(flags, 40);
  // wakeup_events: without it, PEBS holds a pinned thread's samples back until its hardware buffer is full.
  if (attributes.preciseIp) bytes.writeUInt32LE(1, 48);
  bytes.writeBigUInt64LE(attributes.config1 ?? 0n, 56);
  bytes.writeBigUInt64LE(attributes.config2 ?? 0n, 64);
  bytes.writeBigUInt64LE(attributes.sampleRegisters ?? 0n, 80);
  bytes.writeUInt32LE(attributes.sampleStackBytes ?? 0, 88);
  return bytes;
}

/** One thread on any CPU (0 is the caller), every thread on one CPU, or one thread on one CPU. */
export interface Target {
  readonly thread?: number;
  readonly cpu?: number;
}

/** Returns a descriptor. */
export function openEvent(attributes: Attributes, { thread = -1, cpu = -1 }: Target, leader = -1): number {
  return syscall('perf_event_open', encodeAttributes(attributes), thread, cpu, leader, CLOSE_ON_EXEC);
}
