// What the suites that use SLURM, munge and sshd in the guest share: see cluster.sh.
import { expect } from 'vitest';
import { quote, root } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { clusterDir, labNeeds } from './image.js';

export const CLUSTER = { asRoot: true, cluster: true, timeoutSeconds: 1000 };

export const lacksCluster = (suite: string) =>
  lacks(suite, ...labNeeds, clusterDir, 'ip', 'ssh', 'mpirun.openmpi', 'mpicc.mpich');

// A rank that stays on its node keeps the one CPU that it is bound to.
const SPREAD = '(0|1|0-1) N0, (2|3|2-3) N1, (4|5|4-5) N2, (6|7|6-7) N3';

const FUNCTIONS = `
  . ${quote(root)}/test/lab/helpers.sh
  packed='-n 8 --cpu-bind=cores -m block:block'
  # Only the hungry ranks, which is much quicker in emulation. The step still has the whole node.
  half='--whole --mincpus=8 -n 4 --cpu-bind=cores -m block:block'
  reset() { rm -f dino-*.txt; : >hungry; : >quiet; }
  started() { await has_lines hungry 4 && await has_lines quiet \${1:-0}; }
  spread() { started $1 && places --await '${SPREAD}' $(<hungry) && echo spread; }
  end() { kill -USR2 $(<hungry) $(<quiet); wait $!; echo "status $?"; }
  queue_is_empty() { [ -z "$(squeue -h -p main,auto)" ]; }
  nodejs() { ps -eo user=,exe=,comm= | awk '$2 ~ /node$/ || $3 ~ /^(dino|node)$/ { print "node:", $1, $3, $4 }'; }
  reset`;

export const asUser = (script: string) =>
  `setpriv --reuid=labuser --regid=labuser --clear-groups env USER=labuser timeout 300 bash -c ${quote(`${FUNCTIONS}\n${script}`)}`;
export const withSiteConfig = (text: string, script: string) =>
  `echo ${quote(text)} >/etc/dino/config.yaml\n${script}\nrm /etc/dino/config.yaml`;
export const attach = (target: string) =>
  asUser(`
    srun $half packed-rank 4 &
    find_task() { task=$(pgrep -n packed-rank); }; await find_task
    dino attach ${target} & attached=$!
    spread; kill -TERM $attached; wait $attached; echo "detached $?"
    for pid in $(<hungry); do mask $pid; done | sort | xargs
    kill -USR2 $(<hungry); wait`);

export const ATTACHED = /\nspread\n[^]*moved 2 threads.*\n(dino: .*\n)*detached 0\n0 1 2 3\n$/;

export const OWN_PROLOG = `printf '#!/bin/sh\\necho print own prolog\\n' >prolog; chmod +x prolog`;

export const AFTERMATH = `${FUNCTIONS}; sinfo -h -o %T | sort -u; nodejs; ls -A /run/dino; grep dino/ /proc/net/unix`;

/** The job ends only once both supervisors have told of their moves: a batch that is under way is not in a summary. */
export const onBothHosts = (mpirun: string) =>
  asUser(`
    : >words; dino run --verbose -- ${mpirun} packed-rank 2 2>>words &
    have_told() { [[ $(<words) == *'MiB of stream'*'MiB of stream'* ]]; }
    spread; await have_told; end; cat words`);

export function expectPlacedOnBothHosts(output: string) {
  expect(output).toMatch(/^spread$[^]*^status 0$/m);
  expect(output).not.toContain('timed out');
  for (const host of ['a', 'b']) expect(output).toMatch(new RegExp(`dino: host ${host}: [^]*moved 48 MiB`));
}
