// Reads what `dino topology --json` printed on another machine.
import { readFileSync } from 'node:fs';
import * as v from 'valibot';
import { decodeText } from '../../launch/config/text.js';
import { CPUS, TOPOLOGY } from '../../output/recording/format.js';
import { describeMachine, type Machine } from '../../host/topology/machine.js';
import { codeOf, UserError } from '../../util/errors.js';

const REMEDY = 'Give --machine a file with the output of "dino topology --json".';

const PRINTED = v.object({
  ...TOPOLOGY.entries,
  cores: v.optional(TOPOLOGY.entries.cores),
  allowed: v.object({ cpus: CPUS, memoryNodes: CPUS }),
  domains: v.array(v.object({ cpus: CPUS, cores: v.number() })),
});

function readJson(path: string): unknown {
  try {
    return JSON.parse(decodeText(readFileSync(path), path));
  } catch (error) {
    const cause =
      codeOf(error) === 'ENOENT'
        ? 'does not exist'
        : codeOf(error)
          ? `cannot be read (${codeOf(error)})`
          : 'is not JSON';
    throw new UserError(`${path} ${cause}. ${REMEDY}`);
  }
}

export function readMachine(path: string): Machine {
  const printed = v.safeParse(PRINTED, readJson(path));
  if (!printed.success)
    throw new UserError(
      `${path} describes no machine: ${v.getDotPath(printed.issues[0]) ?? 'all of it'} is wrong or missing. ${REMEDY}`,
    );
  const { allowed, domains, cores, ...rest } = printed.output;
  if (!cores && domains.some((domain) => domain.cores !== domain.cpus.length))
    throw new UserError(
      `${path} is of an earlier release, and lacks which CPUs share a core. Print it again with this one.`,
    );
  const machine = describeMachine({ ...rest, cores: cores ?? rest.cpus.map((cpu) => [cpu]) }, allowed);
  if (machine.domains.length === 0) throw new UserError(`${path} allows no CPU. ${REMEDY}`);
  return machine;
}
