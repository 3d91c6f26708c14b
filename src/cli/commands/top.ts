import { Command, Flags } from '@oclif/core';
import { showLive } from '../../output/report/screen.js';
import { drawTop } from '../../output/report/top-view.js';
import { askSupervisors } from '../../launch/session/status-socket.js';

async function draw(width: number, height: number): Promise<string[]> {
  const { jobs, silent } = await askSupervisors();
  return drawTop(jobs, silent, width, height);
}

export default class Top extends Command {
  static override summary = 'Watch your supervised jobs on this host';
  static override examples = [
    { description: 'Watch a SLURM job on its node', command: 'srun --jobid 4711 --overlap --pty dino top' },
    { description: 'Ask from a script', command: "dino top --json | jq '.jobs[].locality'" },
  ];
  static override flags = {
    once: Flags.boolean({ description: 'Print every thread once and exit, as it does into a pipe' }),
    json: Flags.boolean({ description: 'Print JSON once and exit' }),
  };

  async run(): Promise<void> {
    const { once, json } = (await this.parse(Top)).flags;
    if (json) this.log(JSON.stringify(await askSupervisors()));
    else if (once || !process.stdout.isTTY)
      this.log((await draw(process.stdout.columns ?? Infinity, Infinity)).join('\n'));
    else await showLive(draw);
  }
}
