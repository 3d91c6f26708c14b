import { Command, Flags } from '@oclif/core';
import { settingFlags } from '../flags.js';
import { loadChecked } from '../../launch/config/checked.js';
import { attach, findTarget } from '../../launch/attach.js';
import { reserveRecording } from '../../output/recording/file.js';
import { say } from '../../util/stderr.js';

export default class Attach extends Command {
  static override summary = 'Manage a job that is already running on this host';
  static override description =
    'It ends when the job does. Interrupt it to give the masks back and leave the job running.';
  static override usage = 'attach (--pid PID | --cgroup PATH | --slurm-job ID) [FLAGS]';
  static override examples = [
    { description: 'Manage an mpirun and its ranks', command: 'dino attach --pid "$(pgrep -n mpirun)"' },
    {
      description: 'Manage a SLURM job from inside it',
      command: 'srun --jobid 4711 --overlap dino attach --slurm-job 4711',
    },
  ];
  static override flags = {
    pid: Flags.string({ description: 'A process and its descendants', helpValue: 'PID' }),
    cgroup: Flags.string({ description: 'Your processes in a cgroup and below it', helpValue: 'PATH' }),
    'slurm-job': Flags.string({ description: "A SLURM job's processes on this host", helpValue: 'ID' }),
    ...settingFlags,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Attach);
    const target = findTarget({ pid: flags.pid, cgroup: flags.cgroup, slurmJob: flags['slurm-job'] });
    const { settings, policyUrl, warnings } = await loadChecked(flags);
    say(...warnings);
    const recording = settings.record ? reserveRecording(settings.record, say) : undefined;
    await attach({ settings, policyUrl, recording, ...target });
  }
}
