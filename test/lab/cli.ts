import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { quote, root } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { Guest, retryPanics } from './guest.js';
import { MACHINES, type MachineName } from './machines.js';
import { SCHEDULING } from './scripts.js';
import { needsOf, SYSTEMS, USUAL_SYSTEM, type SystemName } from './systems.js';

const USAGE = `Usage: npm run lab -- [--root] [--balancing] [--perf] [--cluster] [--machine=NAME] [--system=NAME] [--scheduling=NAME] [COMMAND...]
Runs COMMAND (one word: a bash script; none: a shell) in an emulated NUMA machine.
Machines: ${Object.keys(MACHINES).join(', ')}
Systems: ${Object.keys(SYSTEMS).join(', ')}
Scheduling: ${Object.keys(SCHEDULING).join(', ')}`;

function parse(args: string[]) {
  const firstWord = args.findIndex((arg) => !arg.startsWith('--'));
  const split = firstWord < 0 ? args.length : firstWord;
  const flag = { type: 'boolean' } as const;
  const { values } = parseArgs({
    args: args.slice(0, split),
    options: {
      root: flag,
      balancing: flag,
      perf: flag,
      cluster: flag,
      machine: { type: 'string', default: 'even' },
      system: { type: 'string', default: USUAL_SYSTEM },
      scheduling: { type: 'string', default: 'cgroup' },
    },
  });
  if (!(values.machine in MACHINES)) throw new Error(`No machine is called "${values.machine}".`);
  if (!(values.system in SYSTEMS)) throw new Error(`No system is called "${values.system}".`);
  if (!(values.scheduling in SCHEDULING)) throw new Error(`No scheduling is called "${values.scheduling}".`);
  return {
    ...values,
    scheduling: values.scheduling as keyof typeof SCHEDULING,
    system: values.system as SystemName,
    machine: values.machine as MachineName,
    command: args.slice(split),
  };
}

try {
  // Exit handlers end the guest, and a signal would skip them.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
  const { command, ...flags } = parse(process.argv.slice(2));
  execFileSync(
    'sh',
    [`${root}/test/setup/system.sh`, ...(flags.system === USUAL_SYSTEM ? [] : ['other-labs'])],
    { stdio: ['ignore', 2, 2] },
  );
  if (lacks('the lab', ...needsOf(flags.system))) process.exit(1);
  const options = { ...flags, asRoot: flags.root, flushesTlb: !flags.perf };
  if (command.length === 0) await Guest.openShell(options);
  else {
    const guest = await retryPanics(() => Guest.boot(options));
    const script = command.length > 1 ? command.map(quote).join(' ') : command[0]!;
    const { status } = await guest.run(script, {
      ...options,
      onOutput: (text) => process.stdout.write(text),
    });
    await guest.close();
    process.exitCode = status;
  }
} catch (error) {
  console.error(`${(error as Error).message}\n\n${USAGE}`);
  process.exitCode = 2;
}
