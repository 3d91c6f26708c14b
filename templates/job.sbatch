#!/bin/bash
#SBATCH --job-name=app
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --time=01:00:00
# dino spreads threads over the domains that the job has, so ask for whole nodes.
#SBATCH --exclusive

# Each rank hands itself to one supervisor on its host, and then becomes ./app.
# Add --respect-bindings after "run" if ranks must stay inside their bindings. Those that hold a GPU always do.
srun dino run -- ./app

# With mpirun instead:
# dino run -- mpirun ./app
