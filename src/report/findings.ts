import { sum } from '../util/collections.js';
import { formatList } from '../topology/cpu-set.js';
import { count, formatPercent, listSome } from '../util/units.js';
import { classOfSpot, type History } from './history.js';
import { describeFall } from './reasons.js';

export interface Finding {
  readonly kind:
    | 'shared-core'
    | 'remote-memory'
    | 'locality-fell'
    | 'idle-domain'
    | 'lopsided'
    | 'oversubscribed'
    | 'unmeasured'
    | 'fault';
  readonly text: string;
}

// Something is a finding if it held for most of the time. Less is the job's start, or dino at work.
const MOSTLY = 0.5;

type Finder = (history: History, policy: string) => string | undefined;

const tryDino = (policy: string, otherwise: string): string =>
  policy === 'none' || policy === 'di-plain' ? 'Try --policy dino.' : otherwise;

const sharedCore: Finder = ({ crowding: { sharedCores, censuses } }) => {
  const shared = [...sharedCores].filter(([, core]) => core.censuses > Math.max(1, MOSTLY * censuses));
  if (shared.length === 0) return undefined;
  const [cpu, { threads }] = shared[0]!;
  const more = shared.length > 1 ? `, as did others on ${count(shared.length - 1, 'more core')}` : '';
  return `${listSome(threads)} shared the core of CPU ${cpu} while another core was free${more}. Check the launcher's binding.`;
};

const remoteMemory: Finder = ({ processes }, policy) => {
  // One that ended local is dino's work done, however long that took.
  const far = [...processes.values()].filter(
    ({ localSeconds, locatedSeconds, lastLocality = 1 }) =>
      localSeconds < MOSTLY * locatedSeconds && lastLocality < MOSTLY,
  );
  if (far.length === 0) return undefined;
  const local =
    sum(far, ({ localSeconds }) => localSeconds) / sum(far, ({ locatedSeconds }) => locatedSeconds);
  const remedy = tryDino(policy, 'It may be bound, shared, or used from several nodes: see "dino doctor".');
  return `The hot memory of ${listSome(far.map(({ name, id }) => `${name} (${id})`))} was far from the threads: ${formatPercent(local)} local. ${remedy}`;
};

const localityFell: Finder = ({ locality }, policy) => {
  const fall = describeFall(locality);
  return fall && `The ${fall}. ${tryDino(policy, 'The job may have ended while its pages were moving.')}`;
};

const idleDomain: Finder = ({ crowding: { idleSeconds, busySeconds } }, policy) => {
  const idle = [...idleSeconds].flatMap(([domain, seconds]) =>
    seconds > MOSTLY * busySeconds ? domain : [],
  );
  if (idle.length === 0) return undefined;
  const which = `${idle.length > 1 ? 'Domains' : 'Domain'} ${formatList(idle)}`;
  return `${which} had no busy thread of this job while another had several. ${tryDino(policy, 'Other load or a binding kept threads out.')}`;
};

const lopsided: Finder = ({ crowding: { lopsidedSeconds, busySeconds } }, policy) =>
  lopsidedSeconds > MOSTLY * busySeconds
    ? `The hungry threads were unevenly spread for ${formatPercent(lopsidedSeconds / busySeconds)} of the time. ${tryDino(policy, 'Other load or a binding kept them together.')}`
    : undefined;

const oversubscribed: Finder = ({ crowding: { oversubscribedSeconds, busySeconds }, mostBusy, playback }) =>
  oversubscribedSeconds > MOSTLY * busySeconds
    ? `Up to ${mostBusy} busy threads took turns on ${count(playback.machine!.cpus.length, 'CPU')}. Start fewer, or ask for more CPUs.`
    : undefined;

const unmeasured: Finder = ({ spots }) => {
  const totals = spots.totals();
  const share =
    sum(totals, ([spot, seconds]) => (classOfSpot(spot) === 'unmeasured' ? seconds : 0)) /
    sum(totals.values(), Number);
  return share > MOSTLY
    ? `Threads had no reading for ${formatPercent(share)} of their busy time. They were too brief, or need counters: see "dino doctor".`
    : undefined;
};

const FINDERS = {
  'shared-core': sharedCore,
  'remote-memory': remoteMemory,
  'locality-fell': localityFell,
  'idle-domain': idleDomain,
  lopsided,
  oversubscribed,
  unmeasured,
};

export function findingsOf(history: History, policy: string): Finding[] {
  const found = Object.entries(FINDERS).flatMap(([kind, find]) => {
    const text = find(history, policy);
    return text === undefined ? [] : { kind: kind as Finding['kind'], text };
  });
  return [
    ...found,
    ...history.remarks.flatMap(({ type, text }) => (type === 'fault' ? { kind: type, text } : [])),
  ];
}
