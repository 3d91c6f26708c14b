// An ordinary user, perf events forbidden, the kernel's balancing off. placement.test.ts has the baselines.
import { beforeAll, describe, expect, test } from 'vitest';
import { workload } from '../../support/project.js';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { holdsFrom, isSettled, meanLocal, parseSamples, type ThreadsSample } from '../samples.js';
import { stepsForSuite } from '../suite.js';

const WITHIN = 20;
// Each run ends once its state has lasted for five seconds.
const SECONDS = 26;

describe.skipIf(lacks('placement in the lab', ...labNeeds, 'mpicc.mpich'))('placement in the lab', () => {
  beforeAll(() => void workload('team.mpich'));
  const output = stepsForSuite({
    packed: `dino run --verbose -- mix packed ${SECONDS} until-settled`,
    stranded: `dino run -- mix stranded ${SECONDS} until-settled`,
    good: 'goal=is_local until_decided -- mix good 120',
    bound: 'until_decided -- mix good 120 bound',
    hybrid: `observe team.mpich 6 dino run --placement shares -- mpirun.mpich -n 4 team.mpich 2 96 | grep -v '"process"'`,
    team: `: >samples; dino run -- omp parallel 120 never-bound >samples &
      find_team() { team=$(pgrep -x omp); }; await find_team
      masks_of_team() { for task in /proc/$team/task/*; do mask $team/task/\${task##*/}; done | grep -vx 0-7 | sort | xargs; }
      # The first thread may still have its whole mask.
      are_held() { masks=$(masks_of_team); [ \${#masks} -ge 27 ] && [[ $masks =~ ^(0-1 ){1,2}(2-3 ){1,2}(4-5 ){1,2}6-7( 6-7)?$ ]]; }
      await_more_lines samples 2; await are_held && echo held; kill $!; wait`,
    dry: 'until_planned --placement launcher',
  });
  const samples = (step: keyof typeof output) => parseSamples(output[step]);

  test.each([
    ['packed', 400],
    ['stranded', 600],
  ] as const)('dino settles %s, moving at most %d MiB and nothing cold', (start, limit) => {
    expect(holdsFrom(samples(start), isSettled), output[start]).toBeLessThanOrEqual(WITHIN);
    const { movedMiB, coldMoved } = samples(start).at(-1)!;
    expect(movedMiB).toBeLessThanOrEqual(limit);
    expect(coldMoved).toBe(0);
    // What dino reports is what the kernel counted.
    expect(Number(/moved (\d+) MiB of memory/.exec(output[start])?.[1])).toBeCloseTo(movedMiB, -1);
  });

  test('dino keeps a good placement and moves no memory', () => {
    expect(holdsFrom(samples('good'), isSettled), output.good).toBeLessThanOrEqual(WITHIN);
    expect(samples('good').at(-1)!.movedMiB).toBe(0);
  });

  test('a bound job that is well placed is not touched', () => {
    expect(samples('bound').at(-1), output.bound).toMatchObject({ threadMoves: 0, movedMiB: 0 });
    expect(output.bound).toContain('nothing was changed: the job was well placed');
  });

  test('in their shares, ranks of two threads are local from the start, and no page moves', () => {
    const all = parseSamples<ThreadsSample>(output.hybrid);
    expect(meanLocal(all), output.hybrid).toBeGreaterThanOrEqual(0.95);
    expect(all.at(-1)).toMatchObject({ movedMiB: 0, threadMoves: 0 });
  });

  // Whether the kernel pushes one aside before that is luck. The benchmark shows how often.
  test('threads that are no ranks are held on their nodes, two to each', () =>
    expect(output.team).toMatch(/^held\n[^]*held 8 threads where they ran/));

  test('the verdict says what was wrong, what dino did and how that ended', () =>
    expect(output.stranded).toMatch(
      /problem: only \d+% of the hot memory[^]*action: .*moved \d+ MiB.*\n.*result: .*(9\d|100)% of the hot memory was local/,
    ));

  test('a dry run gives the measurement behind each move, and makes none', () => {
    const moves = [...output.dry.matchAll(/would (?:pin|move) hungry \(thread (\d+)\)(.*)/g)];
    // The two whose memory must move, and any that the scheduler has taken from theirs.
    expect(new Set(moves.map(([, thread]) => thread)).size, output.dry).toBeGreaterThanOrEqual(2);
    for (const [, , rest] of moves) expect(rest).toMatch(/: devil, footprint \d+ times/);
    expect(output.dry.match(/would move 160 MiB of hungry/g)).toHaveLength(2);
    expect(samples('dry').at(-1)!.movedMiB).toBe(0);
  });
});
