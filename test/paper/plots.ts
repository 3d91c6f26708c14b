import { mkdirSync, writeFileSync } from 'node:fs';
import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import { root } from '../support/project.js';

export function writePlot(name: string, options: Plot.PlotOptions) {
  const svg = Plot.plot({
    width: 760,
    style: { background: 'white', color: '#1d2329', fontSize: '12px' },
    ...options,
    document: parseHTML('<html></html>').document,
  });
  svg.setAttribute('xmlns', 'http://www.w3.org/2000/svg');
  mkdirSync(`${root}/docs/images`, { recursive: true });
  writeFileSync(`${root}/docs/images/${name}.svg`, `${svg.outerHTML}\n`);
}
