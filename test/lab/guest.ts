import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { quote } from '../support/project.js';
import { buildImage, clusterDir } from './image.js';
import { SYSTEMS, unpackedDir, USUAL_SYSTEM, type SystemName } from './systems.js';
import { machineArguments, type MachineName } from './machines.js';

export interface LabOptions {
  machine?: MachineName;
  system?: SystemName;
  /** More for the kernel's command line. */
  bootFlags?: string;
  /** The kernel's automatic NUMA balancing. */
  balancing?: boolean;
  /** Allows perf events, which Debian forbids to ordinary users. */
  perf?: boolean;
  /** Starts SLURM and two more hosts: see cluster.sh. */
  cluster?: boolean;
  /**
   * Turns off defences that are dear in emulation. Page-table isolation stays unless perf events are allowed: without
   * its flushes, a page stays in the emulated TLB for seconds and is not marked as referenced again.
   */
  fast?: boolean;
  /** Shell commands that root runs first. */
  setup?: string;
  asRoot?: boolean;
  /** Connects this terminal to the script, instead of collecting its output. */
  interactive?: boolean;
  timeoutSeconds?: number;
  /** Called with the output as it arrives. */
  onOutput?: (stream: 'stdout' | 'stderr', bytes: Buffer) => void;
}

const FAST = 'nospectre_v2 mds=off norandmaps init_on_alloc=0 randomize_kstack_offset=off audit=0 nowatchdog';

const ancestors = (path: string): string[] => (path === '/' ? [] : [path, ...ancestors(dirname(path))]);

// The script gets a session of its own, as a login does. The kernel shares the CPUs by session.
function bootScript(options: LabOptions) {
  const { project: root, nodeDir, rootDir, console } = SYSTEMS[options.system ?? USUAL_SYSTEM];
  const user = options.asRoot ? 'root' : 'labuser';
  const path = `${root}/bin:${root}/test/workloads/build:${nodeDir}:/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin`;
  const asUser = `setpriv --reuid=${user} --regid=${user} --clear-groups env HOME=/home/lab USER=${user} bash /lab/script.sh`;
  return `
export PATH=${quote(path)} LANG=C.UTF-8 TERM=${quote(process.env.TERM ?? 'vt100')}
echo 'labuser:x:4242:4242::/home/lab:/bin/bash' >>/etc/passwd
echo 'labuser:x:4242:' >>/etc/group
echo '127.0.0.1 localhost lab' >/etc/hosts
install -d -o labuser -g labuser /home/lab
# The checkout and Node may lie under a private home directory. This changes only the overlay.
chmod a+rx ${[...ancestors(root), ...ancestors(nodeDir), ...(rootDir === '/' ? ancestors(unpackedDir) : [])].map(quote).join(' ')}
echo ${options.balancing ? 1 : 0} >/proc/sys/kernel/numa_balancing
echo ${options.perf ? 2 : 3} >/proc/sys/kernel/perf_event_paranoid
cd ${quote(root)}
chmod 666 /lab/stdout /lab/stderr
${options.perf || options.asRoot ? 'hold-faults 2>>/lab/stderr' : ''}
${options.cluster ? `bash test/lab/cluster.sh ${quote(clusterDir)} >>/lab/stderr 2>&1 || busybox poweroff -f` : ''}
. /lab/setup.sh >>/lab/stderr 2>&1
${options.interactive ? `setsid -cw ${asUser} <>/dev/${console} >&0 2>&0` : `setsid -w ${asUser} </dev/null >>/lab/stdout 2>>/lab/stderr`}
echo $? >/lab/status
busybox poweroff -f
`;
}

/** Boots a guest, runs a bash script in it from the project's root, and powers it off. Run one at a time. */
export async function runInLab(script: string, options: LabOptions = {}) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await bootAndRun(script, options);
    } catch (error) {
      // Now and then one of QEMU's threads runs kernel code that another is patching, and the guest panics.
      if (attempt === 3 || !String(error).includes('Oops: int3')) throw error;
    }
  }
}

async function bootAndRun(script: string, options: LabOptions) {
  const dir = mkdtempSync(join(tmpdir(), 'dino-lab-'));
  const exchange = join(dir, 'exchange');
  const read = (name: string) => readFileSync(join(exchange, name));
  const shown = { stdout: 0, stderr: 0 };
  const showNewOutput = () => {
    for (const stream of ['stdout', 'stderr'] as const) {
      const bytes = read(stream).subarray(shown[stream]);
      shown[stream] += bytes.length;
      if (bytes.length > 0) options.onOutput?.(stream, bytes);
    }
  };
  try {
    mkdirSync(exchange);
    chmodSync(exchange, 0o755);
    const files = {
      'boot.sh': bootScript(options),
      'setup.sh': options.setup ?? '',
      'script.sh': script,
      stdout: '',
      stderr: '',
    };
    for (const [name, text] of Object.entries(files)) {
      writeFileSync(join(exchange, name), text);
      chmodSync(join(exchange, name), 0o644);
    }

    const { kernel, initramfs } = buildImage(dir, options.system ?? USUAL_SYSTEM);
    const system = SYSTEMS[options.system ?? USUAL_SYSTEM];
    const share = (tag: string, path: string) =>
      `local,mount_tag=${tag},path=${path},security_model=none,multidevs=remap`;
    // prettier-ignore
    const qemu = spawn(system.qemu[0]!, [
      ...system.qemu.slice(1), '-accel', 'tcg,thread=multi', ...machineArguments(options.machine ?? 'even'),
      '-nodefaults', '-nic', 'none', '-display', 'none', '-no-reboot',
      '-kernel', kernel, '-initrd', initramfs, '-append', `console=${system.console} loglevel=1 panic=-1 tsc=reliable ${options.bootFlags ?? ''}${options.fast ? ` ${FAST}` : ''}${options.perf ? ' pti=off' : ''}`,
      '-virtfs', `${share('host', system.rootDir)},readonly=on`, '-virtfs', share('exchange', exchange),
      '-chardev', options.interactive ? 'stdio,id=console,signal=off' : `file,id=console,path=${dir}/console`,
      '-serial', 'chardev:console',
    ], {
      stdio: options.interactive ? 'inherit' : ['ignore', 'ignore', 'inherit'],
      timeout: options.timeoutSeconds && options.timeoutSeconds * 1000,
      killSignal: 'SIGKILL',
    });
    const stopGuest = () => qemu.kill('SIGKILL');
    const poll = setInterval(showNewOutput, 200);
    process.once('exit', stopGuest);
    await once(qemu, 'exit').finally(() => {
      clearInterval(poll);
      process.off('exit', stopGuest);
    });
    showNewOutput();

    const [stdout, stderr] = [String(read('stdout')), String(read('stderr'))];
    if (!existsSync(join(exchange, 'status'))) {
      const console = options.interactive ? '' : readFileSync(join(dir, 'console'), 'utf8');
      throw new Error(
        `The guest stopped or timed out before the script ended.\n${console}\n${stdout}\n${stderr}`,
      );
    }
    return { status: Number(read('status')), stdout, stderr };
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
