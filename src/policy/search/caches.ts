// The lower level of the search: the threads of one node in its domains, between which no page has to move.
import type { Domain, Thread } from '../contract.js';
import { Bin, Piece, riskOfMove, type Level } from './bins.js';
import { LEAST_GAIN, type AppetiteOf } from './weights.js';

/** A thread that comes from another node has no position yet. */
export function cachesOf(
  domains: readonly Domain[],
  threads: readonly Thread[],
  appetiteOf: AppetiteOf,
): Level {
  const bins = domains.map((domain, index) => new Bin([domain], index, `cache ${domain.id}`));
  const used = new Set(threads.map(({ domain }) => domain));
  // No other thread loses by a move to one of these, so doubt about who is hungry does not count against it.
  const empty = bins.filter((bin) => bin.threads === 0 && !used.has(bin.domains[0]!.id));
  const pieces = threads.map((thread) => {
    const from = bins.find((bin) => bin.domains[0]!.id === thread.domain && bin.admits(thread));
    const piece: Piece = new Piece([thread], appetiteOf, (bin) => {
      if (!bin.admits(thread)) return undefined;
      const { hunger } = piece;
      const inertia = empty.includes(bin) ? LEAST_GAIN : piece.inertia;
      const price = from && from !== bin ? inertia + riskOfMove(hunger, from, bin) : 0;
      const uses = [{ bin, threads: 1, hunger, load: 0, bytes: 0 }];
      return { bins: [bin], uses, ownCost: price, selfContention: bin.contention(hunger, 0) };
    });
    if (from) piece.moveTo(piece.positionIn(from));
    return piece;
  });
  return { bins, pieces };
}
