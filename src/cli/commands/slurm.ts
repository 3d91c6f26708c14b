import { Args, Command, Flags } from '@oclif/core';
import { hasContainers, installHooks } from '../../launch/slurm/install.js';
import { say } from '../../util/stderr.js';

export default class Slurm extends Command {
  static override summary = 'Write the hooks that give every job of a SLURM cluster a way to ask for dino';
  static override description =
    'A job then opts in with --comment="dino [FLAGS]" or a DINO_* variable. The lines for slurm.conf go to stdout.';
  static override usage = 'slurm install --dir DIR [--no-task-prolog]';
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
    'task-prolog': Flags.boolean({
      description:
        'Print the TaskProlog line, which DINO_* variables need and which fails tasks in containers (default: unless this host has pyxis, Shifter or oci.conf)',
      allowNo: true,
    }),
  };

  async run(): Promise<void> {
    const { dir, 'task-prolog': withTaskProlog = !hasContainers() } = (await this.parse(Slurm)).flags;
    const { lines, warnings } = await installHooks(dir, withTaskProlog);
    say(
      ...warnings,
      withTaskProlog
        ? 'The TaskProlog line is optional, and lets a job opt in with a DINO_* variable. It starts a shell for every task of every job, and SLURM fails the task if that cannot run: in a container (pyxis, enroot, --container), or under a preload such as libtsan. If you have such jobs, leave it out: --no-task-prolog.'
        : 'There is no TaskProlog line, because SLURM would fail tasks in containers that lack the script. Comments and partitions work without it, but a DINO_* variable alone starts nothing. --task-prolog adds it.',
      'Wrote the hooks. Put them on every node, add these lines to slurm.conf, and run: scontrol reconfigure',
    );
    this.log(lines.join('\n'));
  }
}
