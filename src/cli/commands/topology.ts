import { Command, Flags } from '@oclif/core';
import { readAllocation } from '../../host/linux/allocation.js';
import { requireTopology } from '../../host/linux/sysfs.js';
import { drawTopology, topologyToJson } from '../../output/report/topology-view.js';

export default class Topology extends Command {
  static override summary = 'Draw the nodes and domains of this machine, and what this process may use';
  static override examples = [
    { description: 'See the domains of a SLURM allocation', command: 'srun -n 1 -c 32 dino topology' },
    {
      description: "Read a copy of another machine's /sys",
      command: 'dino topology --json --sysroot ./capture',
    },
  ];
  static override flags = {
    json: Flags.boolean({ description: 'Print JSON' }),
    sysroot: Flags.string({
      description: 'Read DIR/sys instead of /sys, and allow every CPU',
      helpValue: 'DIR',
    }),
  };

  async run(): Promise<void> {
    const { json, sysroot } = (await this.parse(Topology)).flags;
    const topology = requireTopology(sysroot);
    const allocation = sysroot === undefined ? readAllocation(process.pid) : {};
    this.log(
      json
        ? JSON.stringify(topologyToJson(topology, allocation))
        : drawTopology(topology, allocation).join('\n'),
    );
  }
}
