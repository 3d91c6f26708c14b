/** Words of a `struct perf_event_mmap_page`. */
export const CONTROL = {
  dataHead: 128,
  dataTail: 129,
  auxHead: 132,
  auxTail: 133,
  auxOffset: 134,
  auxSize: 135,
};

/** A buffer that the kernel writes round and round, and never past what has been taken. */
export class Ring {
  constructor(
    private readonly control: BigUint64Array,
    private readonly data: Uint8Array,
    private readonly head: number,
    private readonly tail: number,
  ) {}

  /** A copy of all that is new, in one piece even if it wraps round. */
  take(): Buffer {
    // Atomics order these against the reads of the data, which matters on Arm.
    const head = Atomics.load(this.control, this.head);
    const length = Number(head - this.control[this.tail]!);
    const start = Number(this.control[this.tail]! % BigInt(this.data.length));
    const isOverrun = length > this.data.length;
    const pieces = [
      this.data.subarray(start, start + length),
      this.data.subarray(0, Math.max(0, start + length - this.data.length)),
    ];
    const bytes = Buffer.concat(isOverrun ? [] : pieces);
    Atomics.store(this.control, this.tail, head);
    return bytes;
  }
}
