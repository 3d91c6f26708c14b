import { basename, dirname, resolve } from 'node:path';
import { Args, Command } from '@oclif/core';
import { writeModulefile, writeTemplate } from '../templates.js';
import { printable } from '../../util/stderr.js';

const TEMPLATES = {
  config: {
    template: 'config.yaml',
    path: '.dinorc.yaml',
    next: () => 'Edit it, then check it with: dino config',
  },
  plugin: {
    template: 'policy.mjs',
    path: './my-policy.mjs',
    next: (path: string) => `Try it with: dino run --policy ${path} --dry-run -- ./app`,
  },
  sbatch: {
    template: 'job.sbatch',
    path: 'job.sbatch',
    next: (path: string) => `Put your program in it, then: sbatch ${path}`,
  },
  modulefile: {
    template: 'modulefile',
    path: 'modulefiles/dino/VERSION',
    next: (path: string) =>
      `Load it with: module use ${dirname(dirname(resolve(path)))} && module load ${basename(dirname(resolve(path)))}`,
  },
};

export default class Init extends Command {
  static override summary = 'Write a config file, a policy plugin, a SLURM batch script or a modulefile';
  static override examples = [
    { description: 'Configure the jobs that start in this directory', command: 'dino init config' },
    { description: 'Start a policy', command: 'dino init plugin pack-turtles.mjs' },
    {
      description: 'Offer dino through Lmod or Environment Modules',
      command: 'dino init modulefile /opt/modulefiles/dino/0.1.0',
    },
  ];
  // Without ignoreStdin, oclif takes a missing argument from piped input.
  static override args = {
    what: Args.string({
      description: 'What to write',
      required: true,
      options: Object.keys(TEMPLATES),
      ignoreStdin: true,
    }),
    path: Args.string({
      description:
        'Where to write it (default: .dinorc.yaml, my-policy.mjs, job.sbatch or modulefiles/dino/VERSION)',
      ignoreStdin: true,
    }),
  };

  async run(): Promise<void> {
    const { args } = await this.parse(Init);
    const { template, path: usualPath, next } = TEMPLATES[args.what as keyof typeof TEMPLATES];
    const path = args.path ?? usualPath.replace('VERSION', this.config.version);
    if (args.what === 'modulefile') writeModulefile(path, this.config.version);
    else writeTemplate(template, path);
    this.log(printable(`Wrote ${path}. ${next(path)}`));
  }
}
