// How a rank asks a supervisor to take it: one line of JSON on its socket.
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { acceptOwnUser } from '../../host/linux/local-socket.js';
import type { Offer } from '../../host/linux/scopes/group-allocation.js';
import type { JobOptions } from '../../core/settings/job-options.js';
import type { Rank } from '../../host/shares/rank.js';
import { tolerate } from '../../util/errors.js';

/** Answered with a line once the sender is supervised, or the user has been told why not. */
export interface JoinRequest extends Pick<JobOptions, 'settings'> {
  readonly type: 'join';
  readonly offer: Offer;
  /** Absent if its launcher does not tell its place on the host. */
  readonly rank?: Rank;
  /** A supervisor cannot see into other PID namespaces, or act in other user namespaces. */
  readonly namespaces: string;
}

export const CONTAINER_ADVICE =
  'Start dino outside the containers, as in: srun dino run -- apptainer exec IMAGE ./app';

export function serveRequests(
  listener: number,
  serve: (request: JoinRequest, sender: number, socket: Socket) => void,
): void {
  acceptOwnUser(listener, (descriptor, sender) => {
    const socket = new Socket({ fd: descriptor, allowHalfOpen: true });
    // A sender that has given up waiting is no fault.
    socket.on('error', () => {});
    createInterface({ input: socket })
      .on('error', () => {})
      .on('close', () => socket.end())
      .once('line', (line) => {
        try {
          serve(JSON.parse(line) as JoinRequest, sender, socket);
        } catch (error) {
          tolerate(`take on the rank in process ${sender}`, error);
          socket.destroy();
        }
      });
  });
}
