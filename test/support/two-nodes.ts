import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';

/**
 * The words before a command that is to see two nodes, in a mount namespace of its own. dino then decides and pins as
 * it would on a real NUMA machine, which with one domain it would not.
 */
export function onTwoNodes(directory: string) {
  const cpus = readdirSync('/sys/devices/system/cpu').filter((name) => /^cpu\d+$/.test(name)).length;
  [`0-${(cpus >> 1) - 1}`, `${cpus >> 1}-${cpus - 1}`].forEach((list, node) => {
    mkdirSync(`${directory}/nodes/node${node}`, { recursive: true });
    writeFileSync(`${directory}/nodes/node${node}/cpulist`, list);
  });
  const mount = 'mount --bind "$0" /sys/devices/system/node && exec "$@"';
  return ['unshare', '-rm', 'sh', '-c', mount, `${directory}/nodes`];
}
