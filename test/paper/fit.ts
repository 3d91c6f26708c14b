// The model against the measurements of real servers.
import { writeTable } from '../docs/figures.js';
import { CHECKED, FITTED } from '../support/real-servers.js';

export const fit = () =>
  writeTable(
    'fit',
    [
      ['Experiment', 'Server', 'Measured', 'Model', 'Use'],
      ...Object.entries({ fitted: FITTED, check: CHECKED }).flatMap(([use, rows]) =>
        rows.map(([experiment, server, measured, modelled]) => [
          experiment,
          server,
          String(measured),
          modelled().toPrecision(3),
          use,
        ]),
      ),
    ],
    'measured by others, and modelled',
  );
