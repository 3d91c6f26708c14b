// `dino __place`: gives another process its share while that waits to become a rank, and tells the supervisor.
//
//   dino __place rank INSTRUCTIONS PID COMMAND...    from templates/hooks/rank-agent
//   dino __place task INSTRUCTIONS PID               from templates/hooks/srun-task-prolog
//
// Its callers ignore how it ends. Every rank runs it, so it loads little.
import { endProcess } from '../linux/process.js';
import { variablesOf } from '../linux/ranks/read-rank.js';
import { sendReport, socketOfStep, socketsAbove } from '../linux/ranks/reports.js';
import { skipTrials } from '../linux/seccomp.js';
import { fromWord } from '../shares/instructions.js';
import { currentStep } from '../slurm/step.js';
import { takeShare } from './take-share.js';

/** The step's first task starts the supervisor, and waits for it longer than this. */
const SUPERVISOR_WAIT_MS = 3000;

skipTrials();
const [kind, word, id, ...command] = process.argv.slice(3);
const pid = Number(id);
const instructions = fromWord(word!);

if (kind === 'task') {
  // The task is still slurmstepd, and has its variables only in the prolog.
  const rank = takeShare({ pid, variables: process.env, command }, instructions);
  const { job, step } = currentStep();
  const socket = socketOfStep(job, step, process.env.SLURMD_NODENAME);
  if (rank) sendReport({ pid, rank }, [socket], SUPERVISOR_WAIT_MS);
} else {
  const rank = takeShare({ pid, variables: variablesOf(pid), command, isLaunchedByDino: true }, instructions);
  if (rank) sendReport({ pid, rank }, socketsAbove(pid));
}
endProcess({ code: 0 });
