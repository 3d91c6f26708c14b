-- Written by "dino init modulefile". dino finds its own Node, so this changes nothing else for a job.
whatis("dino @VERSION@: a job launcher for NUMA machines")
help("Start a job with: srun dino run -- ./app. See what works on a node with: dino doctor")
prepend_path("PATH", "@BIN@")
