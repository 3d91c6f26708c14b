// The machine's nodes, domains and CPUs, with each busy thread under the CPUs that it may use.
import type { LineOf } from '../../recording/format.js';
import type { PlayedThread } from '../../recording/playback.js';
import { formatList, fromMask } from '../../../host/topology/cpu-set.js';
import { groupBy } from '../../../util/collections.js';
import { printable } from '../../../util/stderr.js';
import { listSome } from '../../../util/units.js';
import { labelCommands } from '../command-labels.js';
import type { Child, Elements } from '../elements.js';
import type { JobModel } from '../job-model.js';
import { commandOf } from '../wording.js';
import { CLASS_COLOURS, classKey } from './threads.js';

type Machine = LineOf<'machine'>;

const LABEL_LENGTH = 32;
/** Beyond this many in a domain, the threads of a process that are alike share a bar. */
const MOST_SINGLE_BARS = 8;
const MOST_BARS = 128;

function drawDomain(
  page: Elements,
  own: readonly number[],
  machine: Machine,
  threads: readonly PlayedThread[],
): HTMLElement {
  // The CPUs of a core stand side by side.
  const firstOfCore = (cpu: number): number =>
    machine.topology.cores.find((core) => core.includes(cpu))?.[0] ?? cpu;
  const cpus = own.toSorted((a, b) => firstOfCore(a) - firstOfCore(b));
  const keyOf = (thread: PlayedThread): unknown =>
    threads.length <= MOST_SINGLE_BARS ? thread : [thread.process.id, thread.mask, thread.class].join();
  const groups = [...groupBy(threads, keyOf).values()].slice(0, MOST_BARS);
  const commands = labelCommands(
    groups.map(([first]) => commandOf({ name: first!.process.name, ...first!.process.details })),
    LABEL_LENGTH,
  );
  const bars = groups.map((group, index) => {
    const [{ id, process, mask, class: shown = 'unmeasured' }] = group as [PlayedThread];
    const allowed = mask ? fromMask(mask) : cpus;
    const columns = cpus.flatMap((cpu, at) => (allowed.includes(cpu) ? at + 1 : []));
    const rank = process.details?.rank ?? null;
    const label = `${rank === null ? '' : `r${rank} `}${group.length > 1 ? `${group.length} threads` : `thread ${id}`}, ${commands[index]}`;
    const ids = listSome(group.map((thread) => String(thread.id)));
    return page.element('div', [label], {
      class: 'bar',
      title: printable(
        `${rank === null ? '' : `rank ${rank}: `}${commands[index]}; thread ${ids}${mask ? `; CPUs ${formatList(allowed)}` : ''}`,
      ),
      style: `--colour:${CLASS_COLOURS[shown]};grid-column:${columns[0] ?? 1}/${(columns.at(-1) ?? cpus.length) + 1}`,
    });
  });
  return page.element(
    'div',
    [...cpus.map((cpu) => page.element('div', [String(cpu)], { class: 'cpu' })), ...bars],
    {
      class: 'domain',
      style: `grid-template-columns:repeat(${cpus.length || 1},minmax(${cpus.length > 32 ? 0 : 24}px,1fr))`,
    },
  );
}

export function drawMachine(page: Elements, { playback: { machine }, peak }: JobModel): Child {
  const busiestThreads = peak?.busy ?? [];
  if (!machine || busiestThreads.length === 0) return false;
  const byDomain = groupBy(busiestThreads, ({ domain }) => domain);
  const nodes = [...groupBy(machine.domains, ({ node }) => node)].map(([node, domains]) => {
    const drawn = domains.map(({ id, cpus }) => drawDomain(page, cpus, machine, byDomain.get(id) ?? []));
    const title = page.element('strong', [node < 0 ? 'No node' : `Node ${node}`]);
    return page.element('div', [title, page.element('div', drawn, { class: 'domains' })], { class: 'node' });
  });
  return page.element('section', [
    page.element('h2', ['Where the threads ran']),
    page.element('figcaption', [
      'As they last were with the most busy, each under the CPUs of its domain that it could use. "r3" is rank 3.',
      ...classKey(page),
    ]),
    page.element('div', nodes, { class: 'nodes' }),
  ]);
}
