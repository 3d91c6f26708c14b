/** Each node's sockets (of two cores) and GiB of memory. */
export const MACHINES = {
  even: [
    [1, 2],
    [1, 2],
    [1, 2],
    [1, 2],
  ],
  // Node 4 stands for GPU or CXL memory.
  'cpuless-node': [
    [1, 2],
    [1, 2],
    [1, 2],
    [1, 2],
    [0, 2],
  ],
  // Node 3 has no memory, and node 2 is its nearest.
  'memoryless-node': [
    [1, 2],
    [1, 2],
    [1, 2],
    [1, 0],
  ],
  'two-caches-per-node': [
    [2, 4],
    [2, 4],
  ],
  // Each socket is one core of two CPUs, and the sockets alternate between the nodes.
  'smt-interleaved': [
    [2, 4],
    [2, 4],
  ],
} satisfies Record<string, [sockets: number, gibibytes: number][]>;

export type MachineName = keyof typeof MACHINES;

export function machineArguments(name: MachineName) {
  const nodes = MACHINES[name];
  const isSmt = name === 'smt-interleaved';
  const args: string[] = [];
  let sockets = 0;
  let memory = 0;
  nodes.forEach(([socketCount, gibibytes], id) => {
    const node = [`node,nodeid=${id}`];
    if (isSmt) node.push(...[id, id + nodes.length].map((socket) => `cpus=${2 * socket}-${2 * socket + 1}`));
    else if (socketCount > 0) node.push(`cpus=${sockets * 2}-${(sockets + socketCount) * 2 - 1}`);
    if (gibibytes > 0) {
      args.push('-object', `memory-backend-ram,id=m${id},size=${gibibytes}G`);
      node.push(`memdev=m${id}`);
    }
    args.push('-numa', node.join(','));
    sockets += socketCount;
    memory += gibibytes;
  });
  // Nodes 0 and 1 are neighbours, as are 2 and 3.
  for (let from = 0; from < nodes.length; from++) {
    for (let to = from + 1; to < nodes.length; to++) {
      args.push('-numa', `dist,src=${from},dst=${to},val=${from >> 1 === to >> 1 ? 18 : 20}`);
    }
  }
  return [
    '-smp',
    `${sockets * 2},sockets=${sockets},${isSmt ? 'cores=1,threads=2' : 'cores=2,threads=1'}`,
    '-m',
    `${memory}G`,
    ...args,
  ];
}
