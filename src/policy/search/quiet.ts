import type { Domain, Snapshot, Thread } from '../contract.js';
import type { AppetiteOf } from './weights.js';

/** A smaller change is noise, or a drift that the next routine search will see. */
const CHANGE_OF_HUNGER = 0.05;
/** What `holds` does not compare, such as free memory and the time that a move has to repay, waits no longer than this. */
const MOST_SECONDS_BETWEEN_SEARCHES = 10;

const choicesOf = ({ allowedDomains, togetherDomains, gatherDomains }: Thread): number =>
  (allowedDomains?.length ?? -1) + ((togetherDomains ?? gatherDomains)?.length ?? 0);

const isAsBefore = (now: Thread, before: Thread): boolean =>
  now.id === before.id &&
  now.domain === before.domain &&
  now.placed === before.placed &&
  !now.fixedByNode === !before.fixedByNode &&
  choicesOf(now) === choicesOf(before) &&
  (now.allowedDomains?.includes(now.domain) ?? true);

const hasSameLoad = (now: Domain, before: Domain): boolean =>
  now.otherLoad === before.otherLoad && now.unmeasuredLoad === before.unmeasuredLoad;

/** A job in which a search has found nothing to move. While it stays so, searches come ever more seldom. */
export class Quiet {
  private readonly hungers: readonly number[];

  /** `since` is when it became so. */
  constructor(
    private readonly searched: Snapshot,
    appetiteOf: AppetiteOf,
    readonly since = searched.seconds,
  ) {
    this.hungers = searched.threads.map((thread) => appetiteOf(thread).hunger);
  }

  holds({ threads, domains, sharedData }: Snapshot, appetiteOf: AppetiteOf): boolean {
    const { searched, hungers } = this;
    return (
      threads.length === searched.threads.length &&
      domains.length === searched.domains.length &&
      sharedData?.length === searched.sharedData?.length &&
      domains.every((domain, id) => hasSameLoad(domain, searched.domains[id]!)) &&
      threads.every(
        (thread, index) =>
          isAsBefore(thread, searched.threads[index]!) &&
          Math.abs(appetiteOf(thread).hunger - hungers[index]!) < CHANGE_OF_HUNGER,
      )
    );
  }

  isSearchDue(seconds: number): boolean {
    const last = this.searched.seconds;
    return seconds - last >= Math.min(last - this.since, MOST_SECONDS_BETWEEN_SEARCHES);
  }
}
