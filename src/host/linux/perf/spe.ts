// Decodes Arm SPE packets. Each sampled operation is a run of packets that ends in an End or a Timestamp packet.

const PADDING = 0x00;
const END = 0x01;
const TIMESTAMP = 0x71;
const DATA_ADDRESS = 0xb2;
const isExtendedPrefix = (header: number): boolean => (header & 0xfc) === 0x20;
const isEvents = (header: number): boolean => (header & 0xcf) === 0x42;
const isDataSource = (header: number): boolean => (header & 0xcf) === 0x43;

const LLC_MISS_OR_REMOTE = (1 << 9) | (1 << 10);
// As Neoverse cores number them.
const REMOTE_CHIP = 0xd;
const DRAM = 0xe;

/** The data addresses of the operations that went to memory. A record that is cut off is dropped. */
export function decodeSpe(bytes: Buffer): number[] {
  const addresses: number[] = [];
  let address: number | undefined;
  let wentToMemory = false;
  for (let at = 0; at < bytes.length;) {
    const first = bytes[at++]!;
    if (first === PADDING) continue;
    const header = isExtendedPrefix(first) ? (bytes[at++] ?? PADDING) : first;
    const length = header === END || header === PADDING ? 0 : 1 << ((header >> 4) & 3);
    if (at + length > bytes.length) break;

    // A prefix gives the same header another meaning, unless its index bits are zero.
    if (header === DATA_ADDRESS && (first === header || (first & 3) === 0)) {
      // The top byte is a tag.
      address = bytes.readUInt32LE(at) + bytes.readUIntLE(at + 4, 3) * 2 ** 32;
    } else if (first === header && isEvents(header)) {
      wentToMemory ||= (bytes.readUIntLE(at, Math.min(length, 2)) & LLC_MISS_OR_REMOTE) !== 0;
    } else if (first === header && isDataSource(header)) {
      wentToMemory ||= [REMOTE_CHIP, DRAM].includes(bytes[at]!);
    } else if (first === END || first === TIMESTAMP) {
      if (address !== undefined && wentToMemory) addresses.push(address);
      [address, wentToMemory] = [undefined, false];
    }
    at += length;
  }
  return addresses;
}
