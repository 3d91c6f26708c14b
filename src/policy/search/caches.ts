// The lower level of the search: the threads of one node in its domains, between which no page has to move.
import type { Domain, Thread } from '../contract.js';
import { Bin, Piece, riskOfMove, type Level } from './bins.js';
import { inertiaOf, type AppetiteOf } from './weights.js';

/** A thread that comes from another node has no position yet. */
export function cachesOf(
  domains: readonly Domain[],
  threads: readonly Thread[],
  appetiteOf: AppetiteOf,
): Level {
  const bins = domains.map((domain) => new Bin([domain], `cache ${domain.id}`));
  const pieces = threads.map((thread) => {
    const { allowedDomains, togetherDomains, gatherDomains } = thread;
    const isOpen = (bin: Bin): boolean =>
      bin.isOpenTo(allowedDomains) || bin.isOpenTo(togetherDomains ?? gatherDomains);
    const from = bins.find((bin) => bin.domains[0]!.id === thread.domain && isOpen(bin));
    const appetite = appetiteOf(thread);
    const { hunger } = appetite;
    const piece = new Piece([thread], hunger, (bin) => {
      if (!isOpen(bin)) return undefined;
      const price = from && from !== bin ? inertiaOf(appetite) + riskOfMove(hunger, from, bin) : 0;
      const uses = [{ bin, threads: 1, hunger, load: 0, bytes: 0 }];
      // No thread contends with itself.
      return { bins: [bin], uses, ownCost: price - bin.contention(hunger, 0) };
    });
    if (from) piece.moveTo(piece.positionIn(from));
    return piece;
  });
  return { bins, pieces };
}
