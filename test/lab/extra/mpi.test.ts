import { beforeAll, describe, expect, test } from 'vitest';
import { workload } from '../../support/project.js';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { stepsForSuite } from '../suite.js';

// hpcc reads its input by line number: one problem of order 240 in blocks of 30, on a grid of 2 by 4.
const HPCC_INPUT = [
  'dino',
  'lab',
  'HPL.out',
  8,
  1,
  240,
  1,
  30,
  0,
  1,
  2,
  4,
  '16.0',
  1,
  2,
  1,
  4,
  1,
  2,
  1,
  1,
  1,
  1,
  1,
  1,
  2,
  64,
  0,
  0,
  1,
  8,
  '#',
  0,
  1200,
  0,
  40,
];

describe.skipIf(lacks('MPI in the lab', ...labNeeds, 'hpcc', 'mpirun.openmpi', 'mpicc.mpich'))(
  'MPI in the lab',
  () => {
    beforeAll(() => void workload('mpi-sum.mpich'));
    const output = stepsForSuite({
      // Eight polling ranks share the host's few cores, so they must yield to get anywhere.
      hpcc: `
      printf '%s\\n' ${HPCC_INPUT.map((line) => `'${line}'`).join(' ')} >hpccinf.txt
      dino run --verbose -- mpirun.openmpi --mca btl self,vader --mca mpi_yield_when_idle 1 -n 8 hpcc; echo "status $?"
      grep '^Success=' hpccoutf.txt`,
      mpich: 'dino run --verbose -- mpirun.mpich -n 4 mpi-sum.mpich 8; echo "status $?"',
    });

    test('hpcc on 8 Open MPI ranks is placed and still passes its own checks', () => {
      expect(output.hpcc).toMatch(/(moved|in place)[^]*8 busy[^]*status 0\nSuccess=1\n/);
    });

    test("ranks from MPICH's launcher are placed", () => {
      expect(output.mpich).toMatch(/ranks=4 sum=6\n[^]*(action:|well placed)[^]*4 devils[^]*status 0\n/);
    });
  },
);
