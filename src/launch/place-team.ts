// The threads of a placement file can be on their CPUs from their first instruction only if their runtime puts them there.
import { basename } from 'node:path';
import type { JobOptions } from '../core/settings/job-options.js';
import { keptByOptions, mayPlace } from '../core/settings/placement.js';
import { readAllocation } from '../host/linux/allocation.js';
import { readTopology } from '../host/linux/sysfs.js';
import { mayBindItself } from '../host/linux/ranks/scripts.js';
import { BINDING_VARIABLES, openMpVariables } from '../host/shares/openmp.js';
import { maskOf, whyUnfit, type PlacedProcess } from '../host/shares/placement.js';
import { describeMachine, type Machine } from '../host/topology/machine.js';
import type { JobCommand } from './job-command.js';

/** The kernel keeps so much of a program's name. */
const NAME_LENGTH = 15;

/** Every OpenMP program below the command would obey the variables, so a script gets none. */
export function placeTeam(job: JobCommand, entry: PlacedProcess, machine: Machine): void {
  const { args } = job;
  if (!entry.openmp || !entry.threads?.length) return;
  const isBound = BINDING_VARIABLES.some(
    (name) => job.variable(name) ?? args.some((word) => word.startsWith(`${name}=`)),
  );
  const isNamed = args.some((word) => basename(word).slice(0, NAME_LENGTH) === entry.program);
  if (isBound || !isNamed || mayBindItself(args, '.', job.variable('PATH'))) return;
  const variables = openMpVariables(entry.threads.map((thread) => maskOf(thread, machine)));
  for (const [name, value] of Object.entries(variables)) job.setVariable(name, value);
}

/** For a job of one process that is no rank. The supervisor says so if the file does not fit. */
export function placeOnlyTeam(job: JobCommand, { placement, settings }: JobOptions): void {
  const keptBy = placement && keptByOptions(settings, job.args);
  if (placement?.processes.length !== 1 || !mayPlace(keptBy)) return;
  const machine = describeMachine(readTopology(), readAllocation(process.pid));
  if (!whyUnfit(placement, machine)) placeTeam(job, placement.processes[0]!, machine);
}
