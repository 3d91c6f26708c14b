import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf } from '../errors.js';
import { parseList } from '../topology/cpu-set.js';
import { field, readText } from './files.js';

export interface Stat {
  readonly name: string;
  readonly state: string;
  readonly parent: number;
  readonly threads: number;
  /** In clock ticks since boot. With the id, it names one thread for ever. */
  readonly startTime: number;
  /** Where its code and stack are, which changes on exec. */
  readonly image: string;
  readonly cpu: number;
}

export function parseStat(text: string | undefined): Stat | undefined {
  // The name may hold spaces and brackets of its own.
  const nameEnd = text?.lastIndexOf(')') ?? -1;
  if (text === undefined || nameEnd < 0) return undefined;
  const fields = text.slice(nameEnd + 2).split(' ');
  if (fields.length < 37) return undefined;
  return {
    name: text.slice(text.indexOf('(') + 1, nameEnd),
    state: fields[0]!,
    parent: Number(fields[1]),
    threads: Number(fields[17]),
    startTime: Number(fields[19]),
    image: fields.slice(23, 26).join(),
    cpu: Number(fields[36]),
  };
}

export const readStat = (pid: number): Stat | undefined => parseStat(readText(`/proc/${pid}/stat`));

export function readAllowed(pid: number, what: 'Cpus' | 'Mems'): number[] | undefined {
  const list = field(readText(`/proc/${pid}/status`), `${what}_allowed_list`);
  return list === undefined ? undefined : parseList(list);
}

export function softLimit(name: 'open files' | 'locked memory'): number {
  const limit = new RegExp(`^Max ${name}\\s+(\\S+)`, 'm').exec(readText('/proc/self/limits') ?? '')?.[1];
  return limit === 'unlimited' ? Infinity : Number(limit ?? 0);
}

const buffer = Buffer.allocUnsafe(4096);
let spareDescriptors: number | undefined;

/**
 * A procfs file that is read again and again. Keeping its descriptor makes a read six times cheaper; past
 * a quarter of the descriptor limit, files are opened for each read instead.
 */
export class ProcFile {
  private descriptor: number | undefined;

  constructor(private readonly path: string) {}

  /** Undefined once the task is gone. Throws if it cannot be read for another reason. */
  read(): string | undefined {
    let descriptor = this.descriptor;
    try {
      descriptor ??= this.open();
      let text = '';
      // procfs fills the buffer to within one record unless the file has ended.
      for (let position = 0, bytes = buffer.length; bytes > buffer.length - 32; position += bytes) {
        bytes = readSync(descriptor, buffer, 0, buffer.length, position);
        text += buffer.toString('utf8', 0, bytes);
      }
      return text;
    } catch (error) {
      if (['ENOENT', 'ESRCH', 'EACCES', 'EPERM'].includes(codeOf(error) ?? '')) return undefined;
      throw error;
    } finally {
      if (descriptor !== undefined && descriptor !== this.descriptor) closeSync(descriptor);
    }
  }

  close(): void {
    if (this.descriptor === undefined) return;
    closeSync(this.descriptor);
    this.descriptor = undefined;
    spareDescriptors!++;
  }

  private open(): number {
    const descriptor = openSync(this.path, 'r');
    spareDescriptors ??= Math.floor(softLimit('open files') / 4) - 16;
    if (spareDescriptors > 0) {
      spareDescriptors--;
      this.descriptor = descriptor;
    }
    return descriptor;
  }
}
