// Finds out whether a process is a rank, and what its launcher and its user have done about its CPUs.
import { basename } from 'node:path';
import { KEPT_FOR_GPUS, type Rank } from '../../shares/rank.js';
import { fromMask, toMask } from '../../topology/cpu-set.js';
import { SAVED_PREFIX, toVariables } from '../../../util/saved-environment.js';
import { hasNodePolicy } from '../balancing.js';
import { cpusetDirectoryOf, readCpuset } from '../cgroup.js';
import { ancestry, readAllowed, readStrings } from '../procfs.js';
import { isStepDaemon, isUnderStepsTerminal } from '../slurm-step.js';
import { hasSeveralNodes, readOnlineCpus } from '../sysfs.js';
import { readOptions, settingsIn } from '../../shares/launcher-options.js';
import { LAUNCHERS, type LauncherTraits, type Variables } from '../../shares/launchers.js';
import {
  bindingAmong,
  bindingInOpenMpiFiles,
  bindingInVariables,
  mayUseGpu,
  threadBindingIn,
  threadCountIn,
} from './explicit-settings.js';
import { mayBindItself } from './scripts.js';

export interface RankProcess {
  readonly pid: number;
  readonly variables: Variables;
  /** What it runs, or is about to. */
  readonly command: readonly string[];
}

export const variablesOf = (pid: number): Variables => toVariables(readStrings(pid, 'environ'));

interface Origin {
  readonly kind: LauncherTraits;
  readonly pid: number;
  readonly name: string;
}

export const kindsIn = (variables: Variables): LauncherTraits[] =>
  LAUNCHERS.filter((kind) => kind.localRank(variables) < kind.localRanks(variables));

/** Launchers nest, and variables are inherited. A rank's own is the nearest ancestor that was started without its variables. */
function originOf({ pid, variables }: RankProcess): Origin | undefined {
  const kinds = kindsIn(variables);
  if (kinds.length === 0) return undefined;
  const ancestors = [...ancestry(pid)];
  for (const { id, name } of ancestors.slice(1)) {
    if (isStepDaemon(id))
      return kinds.at(-1)!.launcher === 'srun' ? { kind: kinds.at(-1)!, pid: id, name } : undefined;
    const own = variablesOf(id);
    // One that cannot be read may be part of the rank, as a container's setuid starter is.
    if (Object.keys(own).length === 0) continue;
    const kind = kinds.find(
      ({ localRank, localRanks }) =>
        localRank(own) !== localRank(variables) || localRanks(own) !== localRanks(variables),
    );
    if (kind) return { kind, pid: id, name };
  }
  // A system's daemon started it. If /proc hides that too, only SLURM says what the other ranks have.
  const { id, name } = ancestors.at(-1)!;
  const isHidden = Object.keys(variablesOf(id)).length > 0;
  return isHidden && kinds[0]!.launcher !== 'srun' ? undefined : { kind: kinds[0]!, pid: id, name };
}

/** The masks that SLURM lists are then of NUMA nodes, not of CPUs. It never binds so by default. */
const isBoundToNodes = (variables: Variables): boolean => /ldom/.test(variables.SLURM_CPU_BIND_TYPE ?? '');

/** slurmstepd is not confined as its tasks are. They have all the masks that SLURM lists, or else their cpuset. */
function cpusOfStep({ pid, variables }: RankProcess): readonly number[] {
  const masks = variables.SLURM_CPU_BIND_LIST?.match(/0x[\da-f]+/gi);
  if (masks && !isBoundToNodes(variables))
    return fromMask(masks.reduce((all, mask) => all | BigInt(mask), 0n));
  const directory = cpusetDirectoryOf(pid);
  return (directory && readCpuset(directory)?.cpus) || readOnlineCpus();
}

/** Only these two launchers bind by default in a way that a rank can tell from a binding that someone asked for. */
function isBoundByDefault(subject: RankProcess, origin: Origin, cpus: readonly number[]): boolean {
  const { pid, variables, command } = subject;
  if (origin.kind.launcher === 'Intel MPI') return variables.I_MPI_PIN_INFO === cpus.join();
  if (origin.kind.launcher !== 'Open MPI') return false;
  // Another command may have come between the launcher and this one. Open MPI 5 shows its flags only on the first host.
  // A script's name comes after its interpreter's.
  const own = pid === process.pid ? ['dino'] : command.slice(0, 2).map((word) => basename(word));
  return own.includes(basename(variables.OMPI_COMMAND ?? '')) && origin.name !== 'prted';
}

function bindingInOptions({ kind, pid }: Origin): string | undefined {
  // Hydra's options are on the proxy's parent, or for Intel's on the parent of that.
  const mpirun = [...ancestry(pid)].find(({ name }) => !name.startsWith('hydra_'));
  const args = mpirun ? readStrings(mpirun.id, 'cmdline').slice(1) : [];
  const read = readOptions(args, Object.values(kind.dialects!)[0]!.syntax);
  // Past an option that is not known, any word may be one.
  return bindingAmong(
    read.unknown ? args.map((word, at) => settingAt(word, args[at + 1])) : settingsIn(read),
  );
}

function settingAt(word: string, next: string | undefined): [string, string?] {
  const [name, attached] = word.split(/=(.*)/s);
  return [name!, attached ?? next];
}

function bindingOf({ variables }: RankProcess, origin: Origin): string | undefined {
  const { launcher } = origin.kind;
  if (launcher === 'srun' && isBoundToNodes(variables)) return '--cpu-bind';
  if (!launcher.includes('MPI')) return undefined;
  return (
    bindingInOptions(origin) ??
    bindingInVariables(variables) ??
    (launcher === 'Open MPI' ? bindingInOpenMpiFiles(variables) : undefined)
  );
}

export function otherReasonToKeep(pid: number, variables: Variables): string | undefined {
  const threadBinding = threadBindingIn(variables);
  if (threadBinding || !hasSeveralNodes()) return threadBinding;
  if (hasNodePolicy(pid)) return 'the memory policy';
  return mayUseGpu(variables) ? KEPT_FOR_GPUS : undefined;
}

/** Undefined if it is no rank. `isOwnLauncher` may rule out the process that started it. */
export function readRank(
  subject: RankProcess,
  isOwnLauncher: (pid: number) => boolean = () => true,
): Rank | undefined {
  const { pid, command } = subject;
  const origin = originOf(subject);
  if (!origin || !isOwnLauncher(origin.pid)) return undefined;
  const { launcher, number, localRank } = origin.kind;
  const localRanks = origin.kind.localRanks(subject.variables);
  if (launcher === 'srun' && isUnderStepsTerminal(pid, subject.variables)) return undefined;
  const cpus = readAllowed(pid, 'Cpus');
  const allowed = launcher === 'srun' ? cpusOfStep(subject) : readAllowed(origin.pid, 'Cpus');
  if (!cpus || !allowed || !Number.isInteger(localRanks)) return undefined;

  // As in `env OMP_NUM_THREADS=4 ./app`.
  const variables = { ...subject.variables, ...toVariables(command.filter((word) => /^\w+=/.test(word))) };
  const isUsersMask = toMask(cpus) !== toMask(allowed) && !isBoundByDefault(subject, origin, cpus);
  return {
    launcher,
    number: Number(variables[number] ?? localRank(variables)),
    localRank: localRank(subject.variables),
    localRanks,
    allocation: { cpus: allowed, memoryNodes: readAllowed(pid, 'Mems') },
    cpus,
    threads: threadCountIn(variables),
    isScript: mayBindItself(command, `/proc/${pid}/cwd`, variables.PATH),
    boundBy: bindingOf(subject, origin) ?? (isUsersMask ? 'a binding that may be yours' : undefined),
    keptBy: otherReasonToKeep(pid, variables),
  };
}

/** bin/dino sets one of these for each process that it starts on the way to Node, and takes them out for the job. */
const OWN_VARIABLES = [`${SAVED_PREFIX}preload`, `${SAVED_PREFIX}max_files`];

/** For a process that is running already. */
export function inspectRank(
  pid: number,
  isOwnLauncher: (pid: number) => boolean,
): { rank: Rank; command: string[] } | undefined {
  const variables = variablesOf(pid);
  if (kindsIn(variables).length === 0 || OWN_VARIABLES.some((name) => name in variables)) return undefined;
  const command = readStrings(pid, 'cmdline');
  const rank = command.length > 0 ? readRank({ pid, variables, command }, isOwnLauncher) : undefined;
  return rank && { rank, command };
}
