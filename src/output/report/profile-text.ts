// The profile, in the words that the terminal report and the page share.
import type { ProfiledData, ProfiledFunction } from '../recording/profile-format.js';
import { count, formatBytes, formatPercent, percentOrDash } from '../../util/units.js';
import { marginOf } from './account.js';

export const nameCode = ({ name, source }: { name: string; source: string | null }): string =>
  source ? `${name} (${source})` : name;

export const qualifyProfile = (samples: number): string =>
  `From ${count(samples, 'sample')}, so each time is within ${count(marginOf(0.5, samples), 'point')}.`;

/** With its heading. The last column is the one that may be long. */
export function functionRows(functions: readonly ProfiledFunction[]): string[][] {
  const hasRemote = functions.some(({ remote }) => remote !== null);
  return [
    ['Time', 'Beyond cache', ...(hasRemote ? ['Remote'] : []), 'In', 'Function'],
    ...functions.map((one) => [
      ...[one.share, one.far, ...(hasRemote ? [one.remote] : [])].map(percentOrDash),
      one.file,
      // Code without a symbol is named for its file, which has a column already.
      nameCode({ ...one, name: one.name.replace(`${one.file}+0x`, 'at 0x') }),
    ]),
  ];
}

export function nameData({ symbol, bytes, program, processes }: ProfiledData): string {
  const owner = processes > 1 ? `each of ${processes} ${program} processes` : program;
  return symbol ? `${symbol}, ${formatBytes(bytes)} in ${owner}` : `${formatBytes(bytes)} in ${owner}`;
}

function describeTouch({ touch }: ProfiledData): string {
  if (!touch) return 'its first touch was not seen';
  const who =
    touch.soleThread !== null ? ' by one thread' : touch.threads > 1 ? ` by ${touch.threads} threads` : '';
  return `first touched${who} in ${nameCode(touch)}`;
}

function describeUsage({ usage, threads }: ProfiledData): string[] {
  if (usage === 'alone') return ['used by one thread'];
  if (usage === 'parts') return [`used by ${threads} threads, each in its own part`];
  return usage === 'together' ? [`used by ${threads} threads, all together`] : [];
}

function describeNodes({ nodes, hasPolicy }: ProfiledData): string[] {
  const shares = Object.entries(nodes);
  const each = shares.map(([node, share]) => `${node} (${formatPercent(share)})`);
  const where = shares.length === 1 ? `on node ${shares[0]![0]}` : `on nodes ${each.join(', ')}`;
  return shares.length === 0 ? [] : [hasPolicy ? `${where}, by your memory policy` : where];
}

export const describeData = (data: ProfiledData): string =>
  `${formatPercent(data.share)} of the time; ${[describeTouch(data), ...describeUsage(data), ...describeNodes(data)].join('; ')}`;
