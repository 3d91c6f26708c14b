// What the shell of keeper.ts becomes when its supervisor has died.
import { Ledger } from '../../host/linux/undo-log.js';
import { endProcess } from '../../host/linux/process.js';
import { say } from '../../util/stderr.js';
import { DESCRIPTORS } from './supervisor-config.js';

new Ledger(DESCRIPTORS.ledger).restore();
say('the supervisor ended early; the job runs on with its own CPU masks');
endProcess({ code: 0 });
