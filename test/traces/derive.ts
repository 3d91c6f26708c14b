// derive.ts NAME LOG...: reduces the logs of tool.c, one for each rank, to src/tools/simulator/traces/NAME.json.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { thinOut } from '../../src/host/linux/perf/records.js';
import { root } from '../support/project.js';

const PAGES_PER_CHUNK = 64;
const THOUSANDS_PER_WINDOW = 25_000;
const ADDRESSES = 8000;

function derive(log: string) {
  const lines = readFileSync(log, 'latin1').split('\n');
  const of = (kind: string) =>
    lines.filter((line) => line.startsWith(`${kind} `)).map((line) => line.split(' ').slice(1).map(Number));
  // The gaps of the address space are closed up.
  const chunks = new Map(
    of('c')
      .flat()
      .sort((a, b) => a - b)
      .map((chunk, index) => [chunk, index]),
  );
  const missed = of('a')
    .flat()
    .map(
      (page) => chunks.get(Math.floor(page / PAGES_PER_CHUNK))! * PAGES_PER_CHUNK + (page % PAGES_PER_CHUNK),
    );
  return {
    pages: chunks.size * PAGES_PER_CHUNK,
    windows: of('w').map((row) =>
      row.map((value, column) =>
        column < 4 ? Number((value / THOUSANDS_PER_WINDOW).toPrecision(3)) : value,
      ),
    ),
    missed: thinOut(missed, ADDRESSES),
  };
}

const [name, ...logs] = process.argv.slice(2);
const ranks = logs.map(derive);
mkdirSync(`${root}/src/tools/simulator/traces`, { recursive: true });
writeFileSync(`${root}/src/tools/simulator/traces/${name}.json`, `${JSON.stringify(ranks)}\n`);
for (const { pages, windows } of ranks) {
  const mean = (column: number) =>
    (windows.reduce((total, row) => total + row[column]!, 0) / windows.length).toFixed(2);
  console.log(
    `${name}: ${pages / 256} MiB, ${windows.length} windows, misses per 1000 instructions ${[0, 1, 2, 3].map(mean).join(' ')}`,
  );
}
