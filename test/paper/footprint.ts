// How often the footprint estimate and the traced miss rate put a second of a program in the same class.
import { DEFAULTS } from '../../src/config/options.js';
import { mean } from '../../src/experiments/statistics.js';
import { MACHINES } from '../../src/simulator/machines.js';
import { missesAt } from '../../src/simulator/model.js';
import {
  MPI_PROGRAMS,
  PAGES_IN_SECOND,
  PAGES_IN_WINDOW,
  PROGRAMS,
  TRACE_PAGE_BYTES,
  tracesOf,
} from '../../src/simulator/traces.js';
import { formatPercent } from '../../src/units.js';
import { writeTable } from './output.js';

const WINDOWS_IN_SECOND = 92;

export async function footprint() {
  for (const build of Object.values(MACHINES)) {
    const {
      name: machine,
      hardware,
      machine: { cacheShareBytes },
    } = build();
    for (const name of [...PROGRAMS, ...MPI_PROGRAMS]) {
      const { windows } = tracesOf(name)[0]!;
      const at = (end: number) => {
        const second = windows.slice(Math.max(0, end - WINDOWS_IN_SECOND), end);
        return [
          mean(second.map((window) => missesAt(window, hardware.privateCacheBytes + cacheShareBytes))),
          second.at(-1)![PAGES_IN_SECOND]! / 256,
          mean(second.map((w) => w[PAGES_IN_WINDOW]!)) / 256,
        ]
          .map((x) => x.toFixed(1))
          .join('/');
      };
      console.log(
        machine,
        name,
        windows.length,
        [100, 120, 170, 240]
          .filter((e) => e <= windows.length)
          .map(at)
          .join('  '),
      );
    }
  }
}
