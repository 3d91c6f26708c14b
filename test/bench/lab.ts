// `npm run bench:lab`: runs the same jobs under dino and its peers in the lab, and writes the tables into the manual.
// With --scenarios or --contenders it only prints.
import { parseArgs } from 'node:util';
import { markdownTable } from '../docs/figures.js';
import { closeLab, inLab } from '../lab/lab.js';
import { workload } from '../support/project.js';
import { CONTENDERS, type Contender, type ContenderName } from './contenders.js';
import { byScenario, CONTESTS, type Contest, type Results } from './lab-tables.js';
import { SCENARIOS, type Scenario } from './scenarios.js';

const USUAL_SECONDS = 24;

function choose<Name extends string>(what: string, list: string | undefined, known: Record<Name, unknown>) {
  const unknown = list?.split(',').find((name) => !(name in known));
  if (unknown !== undefined)
    throw new Error(`No ${what} is called "${unknown}". There are: ${Object.keys(known).join(', ')}.`);
  return list?.split(',') as Name[] | undefined;
}

async function contend(name: ContenderName, contest: Contest, runs: number) {
  const { scenarios } = contest;
  const { prefix = '', seconds = USUAL_SECONDS, binds = false, ...options }: Contender = CONTENDERS[name];
  const rounds = [...Array(runs).keys()];
  const steps = [
    ['prepare', scenarios.map((scenario) => (SCENARIOS[scenario] as Scenario).prepare ?? ':').join('\n')],
    ...rounds.flatMap((round) =>
      scenarios.map((scenario) => [
        `${scenario}.${round}`,
        SCENARIOS[scenario].command({ prefix, seconds: contest.seconds ?? seconds, binds }),
      ]),
    ),
  ];
  const outputs: Record<string, string> = {};
  for (const [step, script] of steps) outputs[step!] = await inLab(script!, { perf: true, ...options });
  await closeLab();
  return Object.fromEntries(
    scenarios.map((scenario) => [
      scenario,
      rounds.map((round) => {
        const output = outputs[`${scenario}.${round}`]!;
        try {
          return SCENARIOS[scenario].measure(output);
        } catch {
          throw new Error(`${scenario} failed under ${name}. It printed:\n${output}`);
        }
      }),
    ]),
  );
}

async function main() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { runs: { ...text, default: '2' }, contests: text, scenarios: text, contenders: text },
  });
  if (!/^[1-9]\d*$/.test(values.runs))
    throw new Error(`--runs is "${values.runs}", but must be a whole number above 0.`);
  const scenarios = choose('scenario', values.scenarios, SCENARIOS);
  const contenders = choose('contender', values.contenders, CONTENDERS);
  const contests = (choose('contest', values.contests, CONTESTS) ?? Object.keys(CONTESTS)).map(
    (name): Contest => CONTESTS[name as keyof typeof CONTESTS],
  );
  const first = contests[0]!;
  const part = {
    ...first,
    scenarios: scenarios ?? first.scenarios,
    contenders: contenders ?? first.contenders,
  };

  ['team.openmpi', 'team.mpich'].forEach(workload);
  for (const contest of scenarios || contenders ? [{ ...part, write: undefined }] : contests) {
    const results: Results = {};
    for (const contender of contest.contenders) {
      results[contender] = await contend(contender, contest, Number(values.runs));
      console.log(markdownTable(byScenario(results, contender)));
    }
    await contest.write?.(results, Number(values.runs));
  }
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 2;
});
