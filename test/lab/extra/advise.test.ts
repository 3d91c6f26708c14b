// A recorded run's advice, through dino and through each launcher alone.
import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { meanLocal, parseSamples, type ThreadsSample } from '../samples.js';
import { asUser, CLUSTER, lacksCluster, withSiteConfig } from '../slurm.js';
import { stepsForSuite } from '../suite.js';
import { unpackedDir } from '../systems.js';

const [OPEN_MPI_5, INTEL_MPI] = [`${unpackedDir}/openmpi5/bin`, `${unpackedDir}/intel-mpi/bin`];
const isMissing = lacksCluster('advice in the lab') || lacks('advice in the lab', OPEN_MPI_5, INTEL_MPI);

/** Under --policy none, until every one of so many threads has been measured for some looks. */
const record = (file: string, threads: number, job: string) => `
  dino run -q --policy none --record ${file} -- ${job} >/dev/null 2>&1 &
  is_measured() { [[ $(<${file}) =~ \\"intensity\\":\\[([0-9.]+,){${threads - 1}}[0-9] ]]; }
  await is_measured; await_looks ${file} 8; kill $!; wait`;

const alone = (target: string, launcher: string) =>
  `${launcher} $(dino advise --for ${target} ranks.jsonl 2>/dev/null)`;
const MPIRUNS = {
  'Open MPI 4': alone('openmpi', 'mpirun.openmpi'),
  'Open MPI 5': alone('openmpi5', `${OPEN_MPI_5}/mpirun`),
  MPICH: alone('mpich', 'mpirun.mpich'),
  'Intel MPI': alone('intel-mpi', `PATH=${INTEL_MPI}:$PATH mpirun`),
};
const masksIn = (output: string) =>
  [...output.matchAll(/^rank (\d) on (.*)$/gm)].map((line) => line[0]).sort();

describe.skipIf(isMissing)('advice on four nodes', () => {
  const FORMS = {
    'dino run -- mpirun': 'dino run --placement ranks.yaml -- mpirun.openmpi -n 8',
    'srun dino run': 'salloc -Q --exclusive srun -n 8 dino run --policy none --placement ranks.yaml --',
    srun: `${alone('srun', 'srun --exclusive')} -n 8`,
    ...Object.fromEntries(Object.entries(MPIRUNS).map(([name, words]) => [name, `${words} -n 8`])),
  };
  const OMP = 'omp mixed 3 never-bound';
  const output = stepsForSuite(
    {
      advice: asUser(`${record('ranks.jsonl', 8, 'mpirun.mpich -n 8 -bind-to core unequal 4 200')}
        dino advise ranks.jsonl >ranks.yaml; cat ranks.yaml`),
      ...Object.fromEntries(
        Object.values(FORMS).map((form, at) => [`form${at}`, asUser(`${form} unequal 4 2`)]),
      ),
      comment: withSiteConfig(
        'slurm: { comment-flags: [placement] }',
        asUser(`
        srun -n 8 --comment='dino --placement ranks.yaml' sleep 600 2>/dev/null &
        ranks() { for pid in $(pgrep -x sleep); do echo "rank $(grep -zoP '^SLURM_LOCALID=\\K.*' /proc/$pid/environ | tr -d '\\0') on $(mask $pid)"; done | sort; }
        is_placed() { [ "$(ranks)" = "$(sed -nE 's/.*rank: (.), cores: (.).*/rank \\1 on \\2/p' ranks.yaml)" ]; }
        await is_placed; ranks
        scancel $(squeue -h -p main -o %A); await queue_is_empty`),
      ),
      teamAdvice: asUser(`${record('team.jsonl', 8, 'omp mixed 200 bound')}
        dino advise team.jsonl >team.yaml; cat team.yaml`),
      team: asUser(`dino run --placement team.yaml -- ${OMP}`),
      teamAlone: asUser(`env $(dino advise --for openmp team.jsonl 2>/dev/null) ${OMP}`),
    } as Record<string, string>,
    { ...CLUSTER, perf: true },
  );
  const advised = () =>
    [...output.advice!.matchAll(/rank: (\d), cores: (\d)/g)].map(
      ([, rank, core]) => `rank ${rank} on ${core}`,
    );

  test.each(Object.keys(FORMS).map((name, at) => [name, at] as const))(
    'under %s each node has one hungry rank, which is local from the start, and no page moves',
    (_, at) => {
      const text = output[`form${at}`]!;
      const samples = parseSamples<{ rank: number; node: number; local: number; movedMiB: number }>(text);
      expect(masksIn(text), output.advice + text).toEqual(advised());
      expect([...new Set(samples.map(({ node }) => node))].sort()).toEqual([0, 1, 2, 3]);
      expect(samples.filter(({ local, movedMiB }) => local < 0.95 || movedMiB > 0)).toEqual([]);
    },
  );

  test("a job's comment can name the file", () =>
    expect(masksIn(output.comment!), output.comment).toEqual(advised()));

  test.each(['team', 'teamAlone'])('the same for hungry and quiet OpenMP threads: %s', (step) => {
    const samples = parseSamples<ThreadsSample>(output[step]!);
    expect(samples[0]!.nodes.toSorted(), output.teamAdvice! + output[step]).toEqual([0, 1, 2, 3]);
    expect(meanLocal(samples)).toBeGreaterThanOrEqual(0.95);
    expect(samples.at(-1)).toMatchObject({ movedMiB: 0, threadMoves: 0 });
  });
});

describe.skipIf(isMissing).each([4, 8])(
  'advice for %d ranks, with SMT and interleaved CPU numbers',
  (ranks) => {
    const output = stepsForSuite(
      {
        advice: `rm -f ranks.jsonl; ${record('ranks.jsonl', ranks, `mpirun.mpich -n ${ranks} -bind-to ${ranks > 4 ? 'hwthread' : 'core'} unequal ${ranks / 2} 200`)}
        dino advise ranks.jsonl >ranks.yaml; cat ranks.yaml`,
        dino: `dino run -q --policy none --placement ranks.yaml -- mpirun.mpich -n ${ranks} start`,
        ...Object.fromEntries(
          Object.entries(MPIRUNS).map(([name, words]) => [
            name.replaceAll(' ', ''),
            `${words} -n ${ranks} start`,
          ]),
        ),
      } as Record<string, string>,
      { machine: 'smt-interleaved', perf: true },
    );
    // Node by node, as the file counts them.
    const [CORES, CPUS] = [
      ['0-1', '4-5', '2-3', '6-7'],
      [0, 1, 4, 5, 2, 3, 6, 7],
    ];

    test.each(['dino', ...Object.keys(MPIRUNS)])('%s gives the masks that the file names', (name) => {
      const entries = [...output.advice!.matchAll(/rank: (\d), (cores|cpus): (\d)/g)];
      const text = output[name.replaceAll(' ', '')]!;
      expect(entries, output.advice).toHaveLength(ranks);
      expect(masksIn(text), text).toEqual(
        entries.map(
          ([, rank, unit, order]) => `rank ${rank} on ${(unit === 'cores' ? CORES : CPUS)[Number(order)]}`,
        ),
      );
    });
  },
);
