// `dino run -- mpirun ./app`: what dino does for the ranks before they exist, through mpirun's own options and variables.
import { writeSync } from 'node:fs';
import type { JobOptions } from '../core/settings/job-options.js';
import { mayPlace, rankOptionsOf } from '../core/settings/placement.js';
import { readAllocation } from '../host/linux/allocation.js';
import { createMemoryFile } from '../host/linux/memory-file.js';
import { otherReasonToKeep } from '../host/linux/ranks/read-rank.js';
import { bindingAmong, bindingInOpenMpiFiles, threadCountIn } from '../host/linux/ranks/explicit-settings.js';
import { mayBindItself } from '../host/linux/ranks/scripts.js';
import { readTopology } from '../host/linux/sysfs.js';
import { wrapsRanks } from './session/hook-scripts.js';
import { divide } from '../host/shares/divide.js';
import { settingsIn } from '../host/shares/launcher-options.js';
import type { Variables } from '../host/shares/launchers.js';
import { describeMisfit, maskOf, whyUnfit, type Placement } from '../host/shares/placement.js';
import { LONGEST_SLOT_LIST, splitsCores } from '../host/shares/spellings.js';
import { countCpus, formatList, fromMask, type CpuMask } from '../host/topology/cpu-set.js';
import { describeMachine, type Machine } from '../host/topology/machine.js';
import { toVariables } from '../util/saved-environment.js';
import type { Mpirun } from './find-mpirun.js';
import type { JobCommand } from './job-command.js';
import { isInBatchJob, namesHosts } from './reach-mpirun.js';
import { shortenSpinning } from './spinning.js';

/** Well under the kernel's 128 KiB for one argument, and Hydra's buffers. */
const LONGEST_ARGUMENT = 4000;

/** What the ranks will have: the job's variables, and the options, parameters and variables on the command line. */
const settingsOf = (job: JobCommand, mpirun: Mpirun): Variables => ({
  ...job.variables,
  ...toVariables(job.args.slice(0, mpirun.at).filter((word) => /^\w+=/.test(word))),
  // `-x NAME` only passes a variable on.
  ...Object.fromEntries(
    settingsIn(mpirun).flatMap(([name, value]) => (value === undefined ? [] : [[name, value] as const])),
  ),
});

const thisMachine = (): Machine => describeMachine(readTopology(), readAllocation(process.pid));

const ranksOf = ({ options }: Mpirun): number =>
  Number(options.findLast(({ name }) => /^(n|np|c)$/.test(name))?.values[0]);

function bindingIn(settings: Variables, { traits }: Mpirun): string | undefined {
  const inFiles = traits.launcher === 'Open MPI' ? bindingInOpenMpiFiles(settings) : undefined;
  return bindingAmong(Object.entries(settings)) ?? inFiles;
}

/** The file is gone when this process is, which outlives mpirun. */
function keepInMemory(text: string): string {
  const descriptor = createMemoryFile('dino-rankfile');
  writeSync(descriptor, text);
  return `/proc/${process.pid}/fd/${descriptor}`;
}

/** mpirun aborts on a binding that does not fit, and dino sees only this host and this command line. */
function whyUnsure(job: JobCommand, mpirun: Mpirun, settings: Variables): string | undefined {
  const binding = bindingIn(settings, mpirun);
  if (mpirun.unknown) return `it does not know the option ${mpirun.unknown}`;
  if (binding) return `${binding} is set`;
  if (namesHosts(job, mpirun) || isInBatchJob(job)) return 'ranks may run on other hosts';
  if (mpirun.programs !== 1 || !(ranksOf(mpirun) >= 1)) return 'the command is not one program with -n';
  if (
    Object.keys(settings).some((name) =>
      /^--?(N|npernode|pernode|ppn|perhost|map-by|rank-by|by\w+)$|_MCA_\w*(rmaps|hostfile|hwthread)/.test(
        name,
      ),
    )
  )
    return 'mpirun has been told how to map the ranks';
  // That covers taskset and numactl before mpirun too.
  if (
    mayBindItself(
      job.args.filter((_, at) => at !== mpirun.at),
      '.',
      job.variable('PATH'),
    )
  )
    return 'the command may bind the ranks itself';
  return (
    otherReasonToKeep(process.pid, settings) && 'the ranks have thread bindings, GPUs or a memory policy'
  );
}

function masksFor(
  machine: Machine,
  ranks: number,
  settings: Variables,
  placement?: Placement,
): CpuMask[] | undefined {
  const threads = threadCountIn(settings);
  if (!placement)
    return ranks * (threads?.count ?? 1) > countCpus(machine.mask)
      ? undefined
      : divide(machine, ranks, threads?.count);
  return Array.from({ length: ranks }, (_, rank) =>
    maskOf(
      placement.processes.find((one) => one.rank === rank)!,
      machine,
    ),
  );
}

/** Why a placement file does not fit, if the command line alone shows that. */
export function misfitOf(job: JobCommand, mpirun: Mpirun, placement: Placement): string | undefined {
  const settings = settingsOf(job, mpirun);
  if (whyUnsure(job, mpirun, settings)) return undefined;
  const rank = { localRanks: ranksOf(mpirun), threads: threadCountIn(settings) };
  const why = whyUnfit(placement, thisMachine(), rank);
  return why && describeMisfit(placement, why);
}

/** Returns the options that it has added, or else why it could not. */
function passMasks(
  job: JobCommand,
  mpirun: Mpirun,
  settings: Variables,
  placement?: Placement,
): readonly string[] | string {
  const why = whyUnsure(job, mpirun, settings);
  if (why) return why;
  const machine = thisMachine();
  const masks = masksFor(machine, ranksOf(mpirun), settings, placement);
  if (!masks) return 'the ranks do not fit';
  const isBeyondRankfile =
    countCpus(machine.mask) < machine.topology.cpus.length ||
    masks.length > machine.topology.cores.length ||
    splitsCores({ masks, machine }) ||
    masks.some((mask) => formatList(fromMask(mask)).length > LONGEST_SLOT_LIST);
  if (mpirun.traits.launcher === 'Open MPI' && isBeyondRankfile) return 'Open MPI may refuse these masks';
  const { args } = mpirun.dialect.spell({ masks, machine, hosts: 1, save: keepInMemory });
  if (args.some(({ length }) => length > LONGEST_ARGUMENT)) return 'the list of masks is too long';
  job.insertArguments(mpirun.at + 1, args);
  return args;
}

/** Returns lines for the summary. A placement file must have passed `misfitOf`. */
export function prepareRanks(job: JobCommand, mpirun: Mpirun, options: JobOptions): string[] {
  const { keptBy, asksShare, placement } = rankOptionsOf(options, job.args);
  if (!mayPlace(keptBy) || wrapsRanks(job.args)) return [];
  const settings = settingsOf(job, mpirun);
  const passed = asksShare || placement ? passMasks(job, mpirun, settings, placement) : undefined;
  if (typeof passed === 'object')
    return asksShare ? [`started each rank in its share, with ${passed.join(' ')}`] : [];

  const binding = bindingIn(settings, mpirun);
  const sharesCpus = binding
    ? settings[binding] === 'none'
    : mpirun.traits.sharesCpusByDefault?.(ranksOf(mpirun) || Infinity);
  if (sharesCpus && !mpirun.unknown && !threadCountIn(settings) && options.settings.policy !== 'none')
    shortenSpinning(
      job,
      settingsIn(mpirun).map(([name]) => name),
    );
  return passed
    ? [
        `dino passed mpirun no binding, because ${passed}, and placed the ranks as they appeared. To place them before they start, write: mpirun ... dino run -- ./app`,
      ]
    : [];
}
