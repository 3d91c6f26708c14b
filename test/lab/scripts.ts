// The shell scripts that set a guest up, and that start each step in it.
import { dirname } from 'node:path';
import { quote } from '../support/project.js';
import { clusterDir } from './image.js';
import type { MachineName } from './machines.js';
import { SYSTEMS, unpackedDir, USUAL_SYSTEM, type SystemName } from './systems.js';

export interface BootOptions {
  machine?: MachineName;
  system?: SystemName;
  /** More for the kernel's command line. */
  bootFlags?: string;
  /** Starts SLURM and two more hosts: see cluster.sh. */
  cluster?: boolean;
  /**
   * Turns page-table isolation on, which footprints need: without its flushes, a page stays in the emulated TLB for
   * seconds and is not marked as referenced again. It makes every system call slow.
   */
  flushesTlb?: boolean;
  /** Shell commands that root runs first. */
  setup?: string;
}

/** How a step is started, which decides how the kernel shares the CPUs between the job and dino. */
export const SCHEDULING = {
  /** As under SLURM, systemd or a container. Sessions have no weight there. */
  cgroup: 'echo $$ >/sys/fs/cgroup/steps/cgroup.procs; setsid -w',
  /** As from a login shell. */
  session: 'setsid -w',
  /** As from init. */
  none: '',
};

export interface StepOptions {
  asRoot?: boolean;
  /** The kernel's automatic NUMA balancing. */
  balancing?: boolean;
  /** Allows perf events, which Debian forbids to ordinary users. */
  perf?: boolean;
  scheduling?: keyof typeof SCHEDULING;
}

export const systemOf = ({ system = USUAL_SYSTEM }: BootOptions) => SYSTEMS[system];

const ancestors = (path: string): string[] => (path === '/' ? [] : [path, ...ancestors(dirname(path))]);

/** Its last line is unfinished, so that redirections can follow. */
export function stepScript(boot: BootOptions, options: StepOptions, command: string) {
  const user = options.asRoot ? 'root' : 'labuser';
  return `
rm -f /run/lab-stop
echo ${options.balancing ? 1 : 0} >/proc/sys/kernel/numa_balancing
echo ${options.perf ? 2 : 3} >/proc/sys/kernel/perf_event_paranoid
cd ${quote(systemOf(boot).project)}
${SCHEDULING[options.scheduling ?? 'cgroup']} setpriv --reuid=${user} --regid=${user} --clear-groups env HOME=/home/lab USER=${user} ${command}`;
}

/** It goes on to run each line that arrives on the console, or else gives the console to a `shell`. */
export function bootScript(options: BootOptions, shell?: StepOptions) {
  const { project: root, nodeDir, rootDir, console } = systemOf(options);
  const path = `${root}/bin:${root}/test/workloads/build:${nodeDir}:/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin`;
  // In a subshell, because the first process reaps orphans only while it waits for a child.
  const serve = `echo 0 >/lab/boot.status; (while read -r line; do eval "$line"; done </dev/${console})`;
  return `
export PATH=${quote(path)} LANG=C.UTF-8 TERM=${quote(process.env.TERM ?? 'vt100')}
echo 'labuser:x:4242:4242::/home/lab:/bin/bash' >>/etc/passwd
echo 'labuser:x:4242:' >>/etc/group
echo '127.0.0.1 localhost lab' >/etc/hosts
install -d -o labuser -g labuser /home/lab
# The checkout and Node may lie under a private home directory. This changes only the overlay.
chmod a+rx ${[...ancestors(root), ...ancestors(nodeDir), ...(rootDir === '/' ? ancestors(unpackedDir) : [])].map(quote).join(' ')}
cd ${quote(root)}
{
  # The lab's SLURM overlooks the last controller in the kernel's list, so memory must not be that.
  echo '+cpuset +cpu +memory +pids' >/sys/fs/cgroup/cgroup.subtree_control
  mkdir /sys/fs/cgroup/steps
  hold-faults
  ${options.cluster ? `bash test/lab/cluster.sh ${quote(clusterDir)} || echo 'The cluster did not start.'` : ''}
  . /lab/setup.sh
} >>/lab/boot.out 2>&1
${shell ? `sh -c ${quote(stepScript(options, shell, `setsid -cw bash <>/dev/${console} >&0 2>&0`))}` : serve}
busybox poweroff -f
`;
}
