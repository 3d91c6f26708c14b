// The model against the measurements of real servers.
import { writeTable } from '../docs/figures.js';
import { CHECKED, FITTED } from '../support/real-servers.js';

export const fit = () =>
  writeTable(
    'fit',
    [
      ['Experiment', 'Server', 'Measured', 'Model'],
      ...[...FITTED, ...CHECKED].map(([experiment, server, measured, modelled], row) => {
        const mark = row < FITTED.length ? '' : '**';
        return [experiment, server, String(measured), mark + modelled().toPrecision(3) + mark];
      }),
    ],
    'measured by others, and modelled',
  );
