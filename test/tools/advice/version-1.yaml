format: dino-placement
version: 1
machine: { cores: [2, 2], cpus: 8 }
ranks: 2
processes:
  - { program: solver, rank: 0, cores: 1-2 } # spans both nodes
  - program: solver
    rank: 1
    cores: '0,3'
    openmp: true
    threads:
      - { thread: 0, cpus: 0-1 }
      - { thread: 2, nodes: 1 }
