import { Args, Command, Flags } from '@oclif/core';
import { installHooks } from '../slurm/install.js';
import { say } from '../util/stderr.js';

export default class Slurm extends Command {
  static override summary = 'Write the hooks that give every job of a SLURM cluster a way to ask for dino';
  static override description =
    'A job then opts in with --comment="dino [FLAGS]" or a DINO_* variable. The lines for slurm.conf go to stdout.';
  static override usage = 'slurm install --dir DIR';
  static override examples = [
    { description: 'Write the hooks', command: 'sudo dino slurm install --dir /etc/slurm/dino' },
  ];
  static override args = {
    action: Args.string({
      description: 'What to do',
      required: true,
      options: ['install'],
      ignoreStdin: true,
    }),
  };
  static override flags = {
    dir: Flags.string({
      description: 'Where to write prolog, epilog and task-prolog',
      helpValue: 'DIR',
      required: true,
    }),
  };

  async run(): Promise<void> {
    const { lines, warnings } = await installHooks((await this.parse(Slurm)).flags.dir);
    say(
      ...warnings,
      'Wrote the hooks. Put them on every node, add these lines to slurm.conf, and run: scontrol reconfigure',
    );
    this.log(lines.join('\n'));
  }
}
