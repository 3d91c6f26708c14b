// What the shell of watchdog.ts becomes when its supervisor has died.
import { UndoLog } from '../../host/linux/undo-log.js';
import { endProcess } from '../../host/linux/process.js';
import { say } from '../../util/stderr.js';
import { DESCRIPTORS } from './supervisor-config.js';

new UndoLog(DESCRIPTORS.undoLog).restore();
say('the supervisor ended early; the job runs on with its own CPU masks');
endProcess({ code: 0 });
