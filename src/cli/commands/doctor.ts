import { Command, Flags } from '@oclif/core';
import { loadConfiguration } from '../../launch/config/load.js';
import { describeSystem } from '../../tools/doctor/system.js';
import { conclusion, diagnose, listFindings, whatIsUsed } from '../../tools/doctor/diagnosis.js';
import { say } from '../../util/stderr.js';

export default class Doctor extends Command {
  static override summary = 'Try each capability that dino needs, and say what would unlock more';
  static override examples = [
    {
      description: 'Check a compute node, as a job would find it',
      command: 'srun --exclusive -N 1 dino doctor',
    },
    { description: 'Ask from a script', command: 'dino doctor --json | jq .uses' },
  ];
  static override flags = {
    json: Flags.boolean({ description: 'Print JSON, with all that a bug report needs' }),
  };

  async run(): Promise<void> {
    const { json } = (await this.parse(Doctor)).flags;
    const { settings, warnings } = await loadConfiguration({});
    say(...warnings);
    const showsProgress = !json && process.stdout.isTTY;
    const checks = await diagnose(settings, !showsProgress);
    if (json)
      return this.log(
        JSON.stringify({ checks, uses: whatIsUsed(checks), system: describeSystem(this.config.version) }),
      );
    this.log([...(showsProgress ? [] : listFindings(checks)), ...conclusion(checks)].join('\n'));
  }
}
