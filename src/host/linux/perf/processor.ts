import { join } from 'node:path';
import { field, listDirectory, readText } from '../files.js';

export interface Pmu {
  readonly name: string;
  readonly type: number;
  readonly events: readonly string[];
  readonly formats: readonly string[];
}

/** What the choice of events depends on. */
export interface Processor {
  /** Empty on Arm. */
  readonly vendor: string;
  /** On Arm, the implementer and the part. */
  readonly family: number;
  readonly model: number;
  readonly pmus: readonly Pmu[];
}

const DEVICES = '/sys/bus/event_source/devices';

export function readProcessor(): Processor {
  const cpuinfo = readText('/proc/cpuinfo');
  return {
    vendor: field(cpuinfo, 'vendor_id') ?? '',
    family: Number(field(cpuinfo, 'cpu family') ?? field(cpuinfo, 'CPU implementer')),
    model: Number(field(cpuinfo, 'model') ?? field(cpuinfo, 'CPU part')),
    pmus: listDirectory(DEVICES)
      .filter((name) => /^(cpu|ibs_op|armv[89]|arm_spe)/.test(name))
      .map((name) => ({
        name,
        type: Number(readText(join(DEVICES, name, 'type'))),
        events: listDirectory(join(DEVICES, name, 'events')),
        formats: listDirectory(join(DEVICES, name, 'format')),
      })),
  };
}
