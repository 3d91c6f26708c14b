// How to launch a job so that each of its threads has a CPU. A remedy is offered only if it differs from what is in force.
import type { LineOf } from '../../recording/format.js';
import { traitsOf } from '../../../host/shares/launchers.js';
import { BINDING_VARIABLES } from '../../../host/shares/openmp.js';
import { parseList } from '../../../host/topology/cpu-set.js';
import { count, listSome } from '../../../util/units.js';
import type { JobModel } from '../job-model.js';
import type { Remedy, Finding } from './finding.js';
import type { Oversubscription } from './thread-evidence.js';

/** Such as `-ntomp`, `--threads`, `-j` and `--num-workers`. */
const COUNT_OPTION = /^(--?(?:nt|ntomp|[jtTp]|[\w-]*(?:thread|worker|job|proc|core|cpu)s?))=?(\d*)$/;

/** The launcher's way to give each rank so many cores. For some that is a variable. */
export function bindingRemedy(launcher: string | null | undefined, cores: number): Remedy | undefined {
  const args = traitsOf(launcher)?.bindTo?.(cores).split(' ');
  const [, name, value] = /^([A-Z_]+)=(.*)/.exec(args?.[0] ?? '') ?? [];
  return name ? { variables: { [name]: value! } } : args && { launcherOptions: args };
}

/** Changes an option of a command that asks for this many threads or workers. */
function optionRemedy(command: readonly string[], from: number, to: number): Remedy | undefined {
  for (const [at, word] of command.entries()) {
    const [, flag, attached] = COUNT_OPTION.exec(word) ?? [];
    if (!flag || Number(attached || command[at + 1]) !== from) continue;
    const spell = (amount: number): string[] =>
      attached ? [word.replace(/\d+$/, String(amount))] : [word, String(amount)];
    return { replace: { from: spell(from), to: spell(to) } };
  }
  return undefined;
}

const coresOf = ({ cpus, topology }: LineOf<'machine'>): number =>
  topology.cores.filter((core) => core.some((cpu) => cpus.includes(cpu))).length || cpus.length;

/** For threads that wait inside one mask. `cause` completes "because". */
export function remedyForMask(group: Oversubscription, model: JobModel): { cause?: string; remedy: Remedy } {
  const { details } = group.largest[0]!;
  const machine = model.playback.machine!;
  const rank = model.ranks.get(`${details?.launcher} ${details?.localRank}`);
  const cpusAtStart = rank ? parseList(rank.firstMask)?.length : machine.cpus.length;
  const binders = BINDING_VARIABLES.filter(
    (name) => !/^(|false|none|disabled)$/i.test(details?.variables?.[name] ?? ''),
  );
  if (binders.length > 0 && group.cpus < (cpusAtStart ?? 0))
    return {
      cause: `${listSome(binders)} had the OpenMP runtime bind them`,
      remedy: { variables: Object.fromEntries(binders.map((name) => [name, null])) },
    };
  const threadsEach = Math.ceil(group.threads / (group.ranks || 1));
  const cores = Math.min(threadsEach, Math.floor(coresOf(machine) / (details?.localRanks ?? 1)));
  // If the rank had more CPUs at its start, something inside it has narrowed the mask.
  const isLaunchersMask = group.cpus >= (rank ? (cpusAtStart ?? 0) : 0);
  const differs = group.ranks > 1 || cores > group.cpus;
  const binding = isLaunchersMask && differs && cores > 0 && bindingRemedy(details?.launcher, cores);
  if (binding) return { remedy: binding };
  if (isLaunchersMask && details?.launcher) return { remedy: remedyForCount(group) };
  return { remedy: { advice: 'widen that mask, which taskset, numactl or the program itself has set' } };
}

/** For more threads than the CPUs that they can be given. */
export function remedyForCount({
  threads: all,
  cpus,
  processes,
  ranks,
  largest,
  mask,
}: Oversubscription): Remedy {
  const { threads, details } = largest[0]!;
  const [each, command] = [Math.max(1, Math.floor(cpus / processes)), details?.command ?? []];
  const workersEach = Math.max(1, Math.floor(cpus / (ranks || 1)));
  const fewer = `start at most ${count(cpus, ranks === processes ? 'rank' : 'process', ranks === processes ? 'ranks' : 'processes')}`;
  if (threads === 1)
    return (
      (processes > ranks && optionRemedy(command, all / (ranks || 1), workersEach)) || {
        advice: `${fewer}, or ask for more CPUs`,
      }
    );
  const advice = processes > cpus ? fewer : undefined;
  // A program with an option of its own may refuse to run if a variable disagrees with that.
  const option = optionRemedy(command, threads, each);
  if (option) return { ...option, advice };

  const { pools = [], variables = {} } = details ?? {};
  const sizeOf = (name: string): number =>
    parseInt(variables[name] ?? variables.OMP_NUM_THREADS ?? '') || cpus;
  if (pools.some((name) => sizeOf(name) >= threads)) {
    const counts = Object.fromEntries(
      pools.filter((name) => sizeOf(name) > each).map((name) => [name, String(each)]),
    );
    const binding =
      mask === undefined &&
      !advice &&
      ranks === processes &&
      ranks > 1 &&
      bindingRemedy(details?.launcher, each);
    return { ...binding, variables: { ...counts, ...(binding || {}).variables }, advice };
  }
  // No pool is that large, so the program starts threads of its own. Each may call a library that has a pool too.
  const libraries = pools.filter((name) => name !== 'OMP_NUM_THREADS' && sizeOf(name) > 1);
  return {
    variables: Object.fromEntries(libraries.map((name) => [name, '1'])),
    advice: `lower the program's own thread setting to ${each}`,
  };
}

/** A later finding loses a remedy that would undo an earlier one's. */
export function withoutContradictions(findings: readonly Finding[]): Finding[] {
  const chosen = new Map<string, string>();
  return findings.map((finding) => {
    const { variables, launcherOptions } = finding.remedy ?? {};
    const wanted = Object.entries({ ...variables, ...(launcherOptions && { launcherOptions }) });
    if (wanted.some(([key, value]) => (chosen.get(key) ?? String(value)) !== String(value)))
      return { ...finding, remedy: undefined };
    for (const [key, value] of wanted) chosen.set(key, String(value));
    return finding;
  });
}
