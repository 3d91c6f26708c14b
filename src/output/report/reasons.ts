// Why dino left a process where it was, in the words that the summary, `dino top` and `dino report` share.
import type { StayReason } from '../../core/events.js';
import { formatSeconds } from '../../util/units.js';

export const REASONS: Record<StayReason, string> = {
  'well-placed': 'already well placed',
  alone: 'the only busy thread of the job',
  unmeasured: 'not measured',
  'left-out': 'the policy gave no place',
  'memory-policy': 'hot memory is under a policy such as --membind, which dino never overrides',
  hugetlb: 'hot memory is in hugetlb pages, which dino does not move',
  'shared-pages': 'hot memory is shared with other processes',
  'threads-share': "the threads' pages cannot be told apart, so they change node only together",
  sparse: 'the hot pages are a small part of a large mapping, and there are no samples to find them',
  full: 'other nodes had no room for the hot memory',
  stuck: 'the kernel would not move the hot pages, as when a network card or io_uring has pinned them',
  slow: 'moving the hot memory would take over a minute at the measured rate, or that of --migration-rate',
  'pages-stay': 'the policy does not move memory; have its plan set moveMemory',
  gpu: 'holds a GPU',
  binding: 'kept inside its own binding',
  'own-mask': 'keeps its own CPU mask',
  'starts-programs': 'starts other programs, which would inherit a pin',
  crowded: 'a thread that had to stay kept the CPU that was meant for it',
};

/** A recording of a later dino may have reasons that this one does not know. */
export const describeStay = (reason: string): string =>
  Object.hasOwn(REASONS, reason) ? REASONS[reason as StayReason] : reason;

/** Of a run. Less is not worth a line. */
const NOTABLE_GAP_SHARE = 0.05;

export const describeGaps = ({
  unseenSeconds,
  seconds,
}: {
  unseenSeconds: number;
  seconds: number;
}): string | undefined =>
  unseenSeconds > NOTABLE_GAP_SHARE * seconds
    ? `dino could not look at the job for ${formatSeconds(unseenSeconds)}, because it was stopped or got no CPU`
    : undefined;
