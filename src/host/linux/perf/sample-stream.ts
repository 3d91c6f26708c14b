import { closeSync } from 'node:fs';
import { call, callForAddress, viewOf } from '../ffi.js';
import { Allowance } from './allowance.js';
import { openEvent, type Target } from './open.js';
import { decodeRecords, isFromMemory, SAMPLE_FIELDS, thinOut, type Decoded } from './records.js';
import { CONTROL, Ring } from './ring.js';
import type { SampleEvent } from './sample-events.js';
import { decodeSpe } from './spe.js';

const READ_AND_WRITE = 3;
const SHARED = 1;
const ENABLE = 0x2400;
const DISABLE = 0x2401;
const ENABLE_FOR = 0x2402;

/** The locked pages that a stream with this many pages of data takes. */
export const lockedPages = (event: SampleEvent, pages: number): number =>
  event.writesPackets ? 2 + Math.max(2, pages) : 1 + pages;

/** One sampling event and its buffers. */
export class SampleStream {
  readonly descriptor: number;
  private readonly pageBytes = call('getpagesize');
  private readonly descriptors: number[] = [];
  private readonly mapped: [address: bigint, length: number][] = [];
  private readonly records: Ring;
  private readonly packets: Ring | undefined;
  private readonly allowance: Allowance | undefined;

  /** `pages` is a power of two. Throws EPERM if that is more than may be locked. */
  constructor(
    private readonly event: SampleEvent,
    private readonly target: Target,
    pages: number,
  ) {
    try {
      if (event.leader) this.descriptors.push(openEvent(event.leader, target));
      this.descriptor = openEvent(
        event.interrupts ? { ...event.attributes, disabled: true } : event.attributes,
        target,
        this.descriptors[0],
      );
      this.descriptors.push(this.descriptor);

      const main = this.map(0, 1 + (event.writesPackets ? 1 : pages));
      const control = new BigUint64Array(main, 0, this.pageBytes / 8);
      this.records = new Ring(
        control,
        new Uint8Array(main, this.pageBytes),
        CONTROL.dataHead,
        CONTROL.dataTail,
      );
      if (event.writesPackets) {
        const auxPages = Math.max(2, pages);
        control[CONTROL.auxOffset] = BigInt(main.byteLength);
        control[CONTROL.auxSize] = BigInt(auxPages * this.pageBytes);
        this.packets = new Ring(
          control,
          new Uint8Array(this.map(main.byteLength, auxPages)),
          CONTROL.auxHead,
          CONTROL.auxTail,
        );
        call('ioctl', this.descriptor, ENABLE, 0);
      }
      if (event.interrupts) this.allowance = new Allowance();
      this.renewAllowance(0);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  enableFor(samples: number): void {
    call('ioctl', this.descriptor, ENABLE_FOR, samples);
  }

  takeRecords(): Buffer {
    return this.records.take();
  }

  /** New samples that went to memory. */
  read(limit: number): Decoded {
    const sampleType = this.event.attributes.sampleType!;
    if (this.packets)
      return {
        ...decodeRecords(this.records.take(), sampleType),
        samples: this.readPackets(this.packets, limit),
      };
    const includesHits = (sampleType & SAMPLE_FIELDS.dataSource) !== 0;
    const { samples, ...losses } = decodeRecords(
      this.records.take(),
      sampleType,
      includesHits ? Infinity : limit,
    );
    this.renewAllowance(losses.taken + losses.lost);
    const fromMemory = samples.filter(
      ({ address, dataSource }) => address !== 0 && (dataSource === undefined || isFromMemory(dataSource)),
    );
    return { ...losses, samples: thinOut(fromMemory, limit) };
  }

  close(): void {
    for (const [address, length] of this.mapped.splice(0).reverse()) call('munmap', address, length);
    for (const descriptor of this.descriptors.splice(0).reverse()) closeSync(descriptor);
  }

  private renewAllowance(taken: number): void {
    const more = this.allowance?.renew(taken, performance.now() / 1000) ?? 0;
    // To the kernel, none means no limit.
    if (more > 0) this.enableFor(more);
  }

  /** Stopping the event makes the hardware hand over what it holds. A full buffer has stopped it already. */
  private readPackets(packets: Ring, limit: number): Decoded['samples'] {
    call('ioctl', this.descriptor, DISABLE, 0);
    const addresses = thinOut(decodeSpe(packets.take()), limit);
    call('ioctl', this.descriptor, ENABLE, 0);
    const { thread = 0 } = this.target;
    return addresses.map((address) => ({ thread, address, dataSource: undefined }));
  }

  private map(offset: number, pages: number): ArrayBuffer {
    const length = pages * this.pageBytes;
    const address = callForAddress('mmap', 0, length, READ_AND_WRITE, SHARED, this.descriptor, offset);
    this.mapped.push([address, length]);
    return viewOf(address, length);
  }
}
