// What dino keeps of a process's mappings. A process may have tens of thousands, and a small one does not matter by
// itself. So code is left out, and small neighbours are added up into one entry, which spans the gaps between them.
import type { Mapping, Residence } from '../memory.js';
import { addTo, firstIndexWhere, getOrAdd } from '../../util/collections.js';

/** From this size, glibc gives an array a mapping of its own. */
const SMALL_BYTES = 128 * 1024;
/** In multiples of that. Thread stacks are this close, and the heap is far from the libraries. */
const WIDEST_GAP = 256;
/** With more entries than this, larger mappings count as small too. */
const MOST_ENTRIES = 1024;

const piecesOf = ({ pieces = 1 }: Mapping): number => pieces;

const join = (low: Mapping, high: Mapping): Mapping => ({
  start: low.start,
  end: high.end,
  kind: low.kind,
  pieces: piecesOf(low) + piecesOf(high),
  residentBytes: low.residentBytes + high.residentBytes,
  sharedBytes: low.sharedBytes + high.sharedBytes,
  referencedBytes: low.referencedBytes + high.referencedBytes,
  hugeBytes: low.hugeBytes + high.hugeBytes,
});

export class MappingList {
  readonly entries: Mapping[] = [];
  /** With the code. */
  residentBytes = 0;
  private readonly codeStarts = new Set<number>();
  private smallBytes = SMALL_BYTES;

  /** By ascending address. */
  add(mapping: Mapping & { readonly isCode?: boolean }): void {
    this.residentBytes += mapping.residentBytes;
    if (mapping.isCode) return void this.codeStarts.add(mapping.start);
    this.append(mapping);
    while (this.entries.length > MOST_ENTRIES && this.smallBytes < Number.MAX_SAFE_INTEGER) {
      this.smallBytes *= 2;
      for (const entry of this.entries.splice(0)) this.append(entry);
    }
  }

  /** Adds where one of the kernel's mappings lies to `totals`, which are by the start of the entry. */
  addResidence(totals: Map<number, Residence>, start: number, residence: Residence): void {
    const entry = this.entries[firstIndexWhere(this.entries, ({ end }) => start < end)];
    if (!entry || start < entry.start || this.codeStarts.has(start)) return;
    const total = getOrAdd(totals, entry.start, () => ({ hasUserPolicy: false, bytesByNode: new Map() }));
    const bytesByNode = new Map(total.bytesByNode);
    for (const [node, bytes] of residence.bytesByNode) addTo(bytesByNode, node, bytes);
    totals.set(entry.start, { hasUserPolicy: total.hasUserPolicy || residence.hasUserPolicy, bytesByNode });
  }

  private append(mapping: Mapping): void {
    const { entries, smallBytes } = this;
    const last = entries.at(-1);
    const isSmall = (one: Mapping): boolean => one.residentBytes < smallBytes * piecesOf(one);
    const joins =
      last !== undefined &&
      (last.kind === 'hugetlb') === (mapping.kind === 'hugetlb') &&
      isSmall(last) &&
      isSmall(mapping) &&
      mapping.start - last.end <= WIDEST_GAP * smallBytes;
    if (joins) entries[entries.length - 1] = join(last, mapping);
    else entries.push(mapping);
  }
}
