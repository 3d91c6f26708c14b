// Shares on a cluster, under each launcher. The hosts a and b have CPUs 0-3 and 4-7.
import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { asUser, CLUSTER, lacksCluster } from '../slurm.js';
import { stepsForSuite } from '../suite.js';
import { unpackedDir } from '../systems.js';

const [OPEN_MPI_5, INTEL_MPI] = [`${unpackedDir}/openmpi5/bin`, `${unpackedDir}/intel-mpi/bin`];
const A_HOST_EACH = '0-3 4-7';
const A_NODE_EACH = '0-1 2-3 4-5 6-7';

const RUN = 'dino run -q --placement shares --';

/** Each prints its mask as it ends, since ranks on other hosts get their shares only once they have appeared. */
const JOBS = {
  'Open MPI 4': [`${RUN} mpirun.openmpi -H a,b`, A_HOST_EACH],
  'Open MPI 4, as a rank': [`mpirun.openmpi -H a,b ${RUN}`, A_HOST_EACH],
  MPICH: [`${RUN} mpirun.mpich -hosts a:2,b:2 -n 4`, A_NODE_EACH],
  'MPICH, as a rank': [`mpirun.mpich -hosts a:2,b:2 -n 4 ${RUN}`, A_NODE_EACH],
  'Intel MPI': [`PATH=${INTEL_MPI}:$PATH ${RUN} mpirun -hosts a,b -ppn 2 -n 4`, A_NODE_EACH],
  srun: [`salloc -Q -p pair -N 2 --exclusive ${RUN} srun -n 4 --whole`, A_NODE_EACH],
  'srun, with a binding': [`salloc -Q -n 8 srun -n 2 --whole --cpu-bind=map_cpu:0,1 ${RUN}`, '0 1'],
  'Open MPI 4, on one host': [`${RUN} mpirun.openmpi -n 2`, A_HOST_EACH],
  'Open MPI 5, on one host': [`${RUN} ${OPEN_MPI_5}/mpirun -n 2`, A_HOST_EACH],
} as const;

describe.skipIf(lacksCluster('shares on a cluster') || lacks('shares on a cluster', OPEN_MPI_5, INTEL_MPI))(
  'shares on a cluster',
  () => {
    const output = stepsForSuite(
      Object.fromEntries(
        Object.values(JOBS).map(([launch], index) => [
          `job${index}`,
          asUser(`${launch} start 4 | grep ends | cut -d' ' -f8 | sort | xargs`),
        ]),
      ),
      CLUSTER,
    );
    test.each(Object.entries(JOBS).map(([name, [, masks]], index) => [name, masks, index] as const))(
      '%s puts its ranks on %s',
      (_, masks, index) => expect(output[`job${index}`]).toBe(`${masks}\n`),
    );
  },
);
