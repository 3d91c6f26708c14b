// Whatever the command line, the environment and the launcher, a rank gets what it would without dino.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SHORT_SPINNING } from '../../src/launch/spinning.js';
import { unpackedDir } from '../lab/systems.js';
import { quote } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { run } from '../support/two-cores.js';

const LAUNCHERS = {
  'mpirun.mpich': '-genv',
  'mpirun.openmpi': '-x',
  [`${unpackedDir}/openmpi5/bin/mpirun`]: '-x',
};

/** Those that mean something to a shell, a launcher or dino. */
const anyName = fc.constantFrom(
  'PS1',
  'OLDPWD',
  'SHLVL',
  'IFS',
  'RANDOM',
  'BASH_ENV',
  'SSH_CLIENT',
  'OMP_NUM_THREADS',
  'A',
);
const anyVariable = fc
  .tuple(anyName, fc.constantFrom('1', 'a b', '$(x)', '/gone'))
  .map((pair) => pair.join('='));
const anyArgument = fc.constantFrom(
  '',
  'a b',
  '-n',
  '--bind-to',
  '-H',
  '--launcher-exec',
  '-launcher-exec=x',
  '--task-prolog',
  '$x',
  'mpirun',
);

const anyJob = fc.record({
  launcher: fc.constantFrom(...Object.keys(LAUNCHERS)),
  prefix: fc.constantFrom('', 'timeout 60', 'nice'),
  inherited: fc.array(anyVariable, { maxLength: 3 }),
  passed: fc.array(anyVariable, { maxLength: 2 }),
  hosts: fc.constantFrom('', '-host localhost:2'),
  args: fc.array(anyArgument, { maxLength: 4 }),
  ranks: fc.constantFrom(1, 2),
});

/** A launcher sets these afresh for each run. The last ones are how dino reaches other hosts. */
const VOLATILE =
  /^env (OMPI_MCA_|PRTE_|PMIX?_|HYDI_|OMPI_FILE|HWLOC_|_=|(I_MPI_)?HYDRA_\w+_EXEC=|__dino_remote_)/;
const ADDED = Object.entries(SHORT_SPINNING).map(([name, value]) => `env ${name}=${value}`);

describe.skipIf(lacks('jobs as typed', ...Object.keys(LAUNCHERS)))('a rank', () => {
  test('has the arguments, variables and CPUs of the bare job, apart from the listed additions', () =>
    fc.assert(
      fc.property(anyJob, ({ launcher, prefix, inherited, passed, hosts, args, ranks }) => {
        const options = passed.map((variable) => `${LAUNCHERS[launcher]} ${quote(variable)}`).join(' ');
        const job = `${prefix} ${launcher} ${hosts} ${options} -n ${ranks} state ${args.map(quote).join(' ')}`;
        const each = (dino: string) =>
          `env ${inherited.map(quote).join(' ')} ${dino} ${job} | sed 's/^/${dino ? 'dino' : 'bare'} /'`;
        const { lines } = run(`set -o pipefail; ${each('')} && ${each('dino run -q --')}`);
        const of = (side: string) =>
          lines
            .flatMap((line) => (line.startsWith(`${side} `) ? line.slice(5) : []))
            .filter((line) => /^(env|arg|Cpus_)/.test(line) && !VOLATILE.test(line) && !ADDED.includes(line));
        expect(of('bare').length).toBeGreaterThan(args.length);
        expect(of('dino')).toEqual(of('bare'));
      }),
      { seed: Number(process.env.SEED ?? 2011), numRuns: Number(process.env.RUNS ?? 15), endOnFailure: true },
    ));
});
