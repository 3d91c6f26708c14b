// Runs each scenario under each contender in the lab, and prints a Markdown table for each scenario.
import { parseArgs } from 'node:util';
import { ascending, median } from '../../src/util/collections.js';
import type { LabOptions } from '../lab/guest.js';
import { unpackedDir } from '../lab/systems.js';
import { runSteps } from '../lab/steps.js';
import { quote } from '../support/project.js';
import { SCENARIOS, type Figures } from './scenarios.js';

const CONTENDERS: Record<string, LabOptions & { prefix?: string }> = {
  linux: {},
  kernel: { balancing: true },
  numad: { setup: `${quote(`${unpackedDir}/numad/usr/bin/numad`)} -i 5:5` },
  dino: { prefix: 'dino run' },
  'dino+kernel': { prefix: 'dino run', balancing: true },
  'dino-no-perf': { prefix: 'dino run', perf: false },
  'di-plain': { prefix: 'dino run --policy di-plain' },
  'di-migrate': { prefix: 'dino run --policy di-migrate' },
};

function choose(what: string, list: string | undefined, known: object) {
  const names = list?.split(',') ?? Object.keys(known);
  const unknown = names.find((name) => !(name in known));
  if (unknown)
    throw new Error(`No ${what} is called "${unknown}". There are: ${Object.keys(known).join(', ')}.`);
  return names;
}

/** The median, and the range if the runs differ. */
function cell(values: number[], column: string) {
  const show = (value: number) =>
    value === Infinity ? 'never' : value.toFixed(column.endsWith(', s') ? 1 : 0);
  const sorted = values.toSorted(ascending).map(show);
  return sorted[0] === sorted.at(-1)
    ? sorted[0]
    : `${show(median(values))} (${sorted[0]} to ${sorted.at(-1)})`;
}

function table(scenario: string, results: Map<string, Figures[]>) {
  const columns = Object.keys([...results.values()][0]![0]!);
  const rows = [...results].map(([contender, runs]) => [
    contender,
    ...columns.map((column) =>
      cell(
        runs.map((run) => run[column]!),
        column,
      ),
    ),
  ]);
  return [[scenario, ...columns], [scenario, ...columns].map(() => '---'), ...rows]
    .map((row) => `| ${row.join(' | ')} |`)
    .join('\n');
}

async function main() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { runs: { ...text, default: '5' }, scenarios: text, contenders: text },
  });
  if (!/^[1-9]\d*$/.test(values.runs))
    throw new Error(`--runs is "${values.runs}", but must be a whole number above 0.`);
  const scenarios = choose('scenario', values.scenarios, SCENARIOS) as (keyof typeof SCENARIOS)[];
  const results = new Map(scenarios.map((scenario) => [scenario, new Map<string, Figures[]>()]));
  const runs = Array.from({ length: Number(values.runs) }, (_, run) => run);

  for (const contender of choose('contender', values.contenders, CONTENDERS)) {
    const { prefix, ...options } = CONTENDERS[contender]!;
    const commandOf = (scenario: keyof typeof SCENARIOS) =>
      `${prefix ? `${prefix} --` : ''} ${SCENARIOS[scenario].command}`;
    const steps = runs.flatMap((run) =>
      scenarios.map((scenario) => [`${scenario}.${run}`, commandOf(scenario)]),
    );
    console.error(`${contender}: ${steps.length} runs`);
    const outputs = await runSteps(Object.fromEntries(steps), { perf: true, fast: true, ...options });
    for (const scenario of scenarios) {
      const figures = runs.map((run) => SCENARIOS[scenario].measure(outputs[`${scenario}.${run}`]!));
      results.get(scenario)!.set(contender, figures);
      console.error(`  ${scenario} ${JSON.stringify(figures)}`);
    }
  }

  console.log(
    `Measured in the emulated lab, where all memory is equally fast: median (range) of ${runs.length}.`,
  );
  for (const [scenario, byContender] of results) console.log(`\n${table(scenario, byContender)}`);
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 2;
});
