import { Args, Command } from '@oclif/core';
import { COMPLETIONS } from '../completion.js';

export default class Completion extends Command {
  static override summary = 'Print the script that completes commands and flags in a shell';
  static override examples = [
    { description: 'Turn it on for this shell', command: 'source <(dino completion bash)' },
    {
      description: 'Turn it on for every new zsh',
      command: "echo 'source <(dino completion zsh)' >> ~/.zshrc",
    },
  ];
  static override args = {
    shell: Args.string({
      description: 'The shell',
      required: true,
      options: Object.keys(COMPLETIONS),
      ignoreStdin: true,
    }),
  };

  async run(): Promise<void> {
    const { shell } = (await this.parse(Completion)).args;
    this.log(COMPLETIONS[shell as keyof typeof COMPLETIONS](this.config.commands));
  }
}
