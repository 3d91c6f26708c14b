// A guest of the lab. It boots once and then runs the scripts that it is sent, one after the other.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { buildImage } from './image.js';
import { machineArguments } from './machines.js';
import { bootScript, stepScript, systemOf, type BootOptions, type StepOptions } from './scripts.js';

/** These defences are slow in emulation. */
const FAST = 'nospectre_v2 mds=off norandmaps init_on_alloc=0 randomize_kstack_offset=off audit=0 nowatchdog';
const POLL_MS = 50;
const BOOT_SECONDS = 300;

export interface RunOptions extends StepOptions {
  /** Once this holds for the output so far, the guest's workloads are told to end: see numa.h. */
  until?: (output: string) => boolean;
  timeoutSeconds?: number;
  /** Called with the output as it arrives. */
  onOutput?: (text: string) => void;
}

/** Now and then one of QEMU's threads runs kernel code that another is patching, and the guest panics. */
export async function retryPanics<T>(work: () => Promise<T>, retries = 2): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (retries === 0 || !String(error).includes('Oops: int3')) throw error;
    return retryPanics(work, retries - 1);
  }
}

export class Guest {
  private readonly dir = mkdtempSync(join(tmpdir(), 'dino-lab-'));
  private readonly qemu: ChildProcess;
  private readonly exited: Promise<unknown>;
  private console = '';
  private steps = 0;

  /** With `shell`, the guest gives this terminal a shell, and then powers off. */
  private constructor(
    private readonly options: BootOptions,
    shell?: StepOptions,
  ) {
    const system = systemOf(options);
    system.install();
    mkdirSync(this.path(''));
    chmodSync(this.path(''), 0o755);
    this.write('boot.sh', bootScript(options, shell));
    this.write('setup.sh', options.setup ?? '');
    this.write('boot.out', '');
    const { kernel, initramfs } = buildImage(this.dir, system);
    const share = (tag: string, path: string) =>
      `local,mount_tag=${tag},path=${path},security_model=none,multidevs=remap`;
    const flags = `console=${system.console} loglevel=1 panic=-1 tsc=reliable ${FAST} pti=${options.flushesTlb ? 'on' : 'off'}`;
    // prettier-ignore
    this.qemu = spawn(system.qemu[0]!, [
      ...system.qemu.slice(1), '-accel', 'tcg,thread=multi', ...machineArguments(options.machine ?? 'even'),
      '-nodefaults', '-nic', 'none', '-display', 'none', '-no-reboot',
      '-kernel', kernel, '-initrd', initramfs, '-append', `${flags} ${options.bootFlags ?? ''}`,
      '-virtfs', `${share('host', system.rootDir)},readonly=on`, '-virtfs', share('exchange', this.path('')),
      '-chardev', 'stdio,id=console,signal=off', '-serial', 'chardev:console',
    ], { stdio: shell ? 'inherit' : ['pipe', 'pipe', 'inherit'] });
    this.qemu.stdout?.on('data', (bytes) => (this.console += bytes));
    this.qemu.stdin?.on('error', () => {});
    this.exited = once(this.qemu, 'exit');
    process.once('exit', this.discard);
  }

  static async boot(options: BootOptions = {}) {
    const guest = new Guest(options);
    const { output } = await guest.follow('boot', { timeoutSeconds: BOOT_SECONDS });
    if (output === '') return guest;
    await guest.close();
    throw new Error(`The guest's set-up failed:\n${output}`);
  }

  static async openShell(options: BootOptions & StepOptions) {
    const guest = new Guest(options, options);
    await guest.exited;
    await guest.close();
  }

  get isRunning() {
    return this.qemu.exitCode === null && this.qemu.signalCode === null;
  }

  /** Runs a bash script, from the project's root. The output has stderr merged in. */
  run(script: string, options: RunOptions = {}) {
    const name = `step${++this.steps}`;
    this.write(`${name}.bash`, script);
    this.write(`${name}.out`, '');
    const command = stepScript(this.options, options, `bash /lab/${name}.bash`);
    this.write(`${name}.sh`, `${command} </dev/null >>/lab/${name}.out 2>&1\necho $? >/lab/${name}.status\n`);
    // A shell's background commands would ignore INT and QUIT.
    this.qemu.stdin!.write(`env --default-signal sh /lab/${name}.sh &\n`);
    return this.follow(name, options);
  }

  async close() {
    this.discard();
    process.off('exit', this.discard);
    await this.exited;
  }

  private readonly discard = () => {
    this.qemu.kill('SIGKILL');
    rmSync(this.dir, { recursive: true, force: true });
  };

  private path(name: string) {
    return join(this.dir, 'exchange', name);
  }

  private write(name: string, text: string) {
    writeFileSync(this.path(name), text);
    chmodSync(this.path(name), 0o666);
  }

  private async follow(name: string, { until, timeoutSeconds = Infinity, onOutput }: RunOptions) {
    const deadline = performance.now() + 1000 * timeoutSeconds;
    const read = (file: string) => (existsSync(this.path(file)) ? readFileSync(this.path(file), 'utf8') : '');
    for (let output = ''; ; await setTimeout(POLL_MS)) {
      const [status, before] = [read(`${name}.status`), output];
      output = read(`${name}.out`);
      if (output !== before) onOutput?.(output.slice(before.length));
      if (status !== '') return { status: Number(status), output };
      if (output !== before && until?.(output)) {
        this.qemu.stdin!.write(': >/run/lab-stop\n');
        until = undefined;
      }
      if (this.isRunning && performance.now() < deadline) continue;
      await this.close();
      throw new Error(`The guest stopped or timed out before the script ended.\n${this.console}\n${output}`);
    }
  }
}
