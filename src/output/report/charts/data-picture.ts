// Which threads use which part of each hot piece of data, and on which node that part lies.
import type { ProfiledData } from '../../recording/profile-format.js';
import type { Child, Elements } from '../elements.js';
import { describeData, nameData } from '../profile-text.js';

/** Distinct to colour-blind readers too. Further nodes have them again. */
const NODE_COLOURS = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00', '#8c8200', '#444444'];
const UNKNOWN_COLOUR = '#9aa1a9';

const colourOf = (node: number | null): string =>
  NODE_COLOURS[(node ?? NaN) % NODE_COLOURS.length] ?? UNKNOWN_COLOUR;

function drawUsers(page: Elements, users: ProfiledData['users']): Child {
  const width = users[0]?.cells.length;
  if (!width) return false;
  const rows = users.flatMap(({ thread, node, cells }) => [
    page.key(`thread ${thread}${node === null ? '' : `, on node ${node}`}`, colourOf(node)),
    ...[...cells.padEnd(width, '.').slice(0, width)].map((cell) => {
      const lies = parseInt(cell, 36);
      const title = cell === '?' ? 'on an unknown node' : `on node ${lies}`;
      return page.element('div', [], cell === '.' ? {} : { style: `--colour:${colourOf(lies)}`, title });
    }),
  ]);
  return page.element('div', rows, {
    class: 'uses',
    style: `grid-template-columns:max-content repeat(${width},1fr)`,
  });
}

export function drawData(page: Elements, all: readonly ProfiledData[]): Child {
  if (all.length === 0) return false;
  const howToRead =
    "Each row runs from the data's first byte to its last, and shows the parts that a thread used in the colour of the node where they last lay. A part is local if it has the colour of its thread.";
  return page.element('section', [
    page.element('h2', ['Hot data']),
    all.some(({ users }) => users.length > 0) && page.element('figcaption', [howToRead]),
    ...all.map((data) =>
      page.element('figure', [
        page.element('strong', [nameData(data)]),
        page.element('figcaption', [describeData(data)]),
        drawUsers(page, data.users),
      ]),
    ),
  ]);
}
