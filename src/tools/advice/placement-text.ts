// Writes a placement file, with one line for each process or thread and a comment that says what it is.
import { PLACEMENT_FORMAT } from '../../launch/config/placement-file.js';
import { shapeOf, whereOf } from '../../host/shares/placement.js';
import { formatList, type CpuMask } from '../../host/topology/cpu-set.js';
import { domainsIn, type Machine } from '../../host/topology/machine.js';
import { isOpenMpTeam, maskOfMember, spansNodes, type Assignment, type Member } from './assign.js';
import type { RecordedJob, RecordedThread } from './recorded-job.js';

/** JSON's strings are YAML's too. */
const scalar = (text: string): string =>
  /^(?!(true|false|null|yes|no|on|off|y|n)$)[a-z_][\w.+-]*$/i.test(text) || /^\d+(-\d+)?$/.test(text)
    ? text
    : JSON.stringify(text).replace(
        /[^ -~]/g,
        (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
      );

export function nodeOrdersOf(mask: CpuMask, machine: Machine): number[] {
  const nodes = [...new Set(machine.domains.map(({ node }) => node))];
  return [...new Set(domainsIn(machine, mask).map(({ node }) => nodes.indexOf(node)))];
}

function describeKind(threads: readonly RecordedThread[]): string {
  const hungry = threads.filter(({ isHungry }) => isHungry).length;
  if (threads.length > 1) return `${threads.length} threads, ${hungry || 'none'} memory-intensive`;
  return hungry ? 'memory-intensive' : threads[0]!.measuredSeconds > 0 ? 'compute-bound' : 'not measured';
}

export function writePlacement(job: RecordedJob, assignment: Assignment, machine: Machine): string[] {
  const where = (mask: CpuMask): string[] =>
    Object.entries(whereOf(mask, machine)).map(([unit, list]) => `${unit}: ${scalar(list)}`);
  const line = (fields: readonly string[], mask: CpuMask, threads: readonly RecordedThread[]): string =>
    `- { ${[...fields, ...where(mask)].join(', ')} } # node ${formatList(nodeOrdersOf(mask, machine))}, ${describeKind(threads)}`;
  const entry = (member: Member): string[] => {
    const { program, owner, threads } = member;
    const fields = [`program: ${scalar(program)}`, ...Object.entries(owner).map((pair) => pair.join(': '))];
    const mask = maskOfMember(member, assignment);
    if (!spansNodes(member, assignment, machine)) return [line(fields, mask, threads)];
    const block = [...fields, ...where(mask), ...(isOpenMpTeam(member) ? ['openmp: true'] : []), 'threads:'];
    return [
      ...block.map((field, at) => (at === 0 ? '- ' : '  ') + field),
      ...threads.map(
        (thread) => `    ${line([`thread: ${thread.order}`], assignment.seats.get(thread)!.mask, [thread])}`,
      ),
    ];
  };
  const { cores, cpus } = shapeOf(machine);
  return [
    '# For "dino run --placement FILE".',
    '# Nodes, cores and CPUs count from 0, in their order in the allocation.',
    ...Object.entries(PLACEMENT_FORMAT).map((pair) => pair.join(': ')),
    `machine: { cores: [${cores.join(', ')}], cpus: ${cpus} } # the cores of each node, and the CPUs in all`,
    ...(job.ranks ? [`ranks: ${job.ranks} # on each host`] : []),
    'processes:',
    ...assignment.members.flatMap(entry).map((text) => `  ${text}`),
  ];
}
