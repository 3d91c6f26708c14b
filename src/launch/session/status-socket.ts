// Each supervisor answers a connection from its own user with one line of JSON, and reads nothing.
import { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { acceptOwnUser, connectTo, listenAs, listSockets } from '../../host/linux/local-socket.js';
import type { JobStatus } from '../../output/report/status.js';
import { tolerate } from '../../util/errors.js';

const PREFIX = 'status-';
const ANSWER_WAIT_MS = 3000;

export function serveStatus(describe: () => JobStatus): void {
  try {
    // The random part keeps others from taking the name first.
    const listener = listenAs(`${PREFIX}${process.pid}-${Math.random().toString(36).slice(2)}`)!;
    acceptOwnUser(listener, (descriptor) => {
      const socket = new Socket({ fd: descriptor, readable: false });
      socket.on('error', () => {}).setTimeout(ANSWER_WAIT_MS, () => socket.destroy());
      socket.end(JSON.stringify(describe()), () => socket.destroy());
    });
  } catch (error) {
    tolerate('listen for dino top', error);
  }
}

async function ask(name: string): Promise<JobStatus | number | undefined> {
  let socket: Socket;
  try {
    const descriptor = connectTo(name);
    if (descriptor === undefined) return undefined;
    socket = new Socket({ fd: descriptor, writable: false });
  } catch {
    // Another user has made a socket to look like one of these.
    return undefined;
  }
  let isSilent = false;
  socket.setTimeout(ANSWER_WAIT_MS, () => void ((isSilent = true), socket.destroy()));
  try {
    return JSON.parse(await text(socket)) as JobStatus;
  } catch {
    return isSilent ? parseInt(name.slice(PREFIX.length)) : undefined;
  }
}

/** `silent` holds the ids of supervisors that gave no answer, as that of a suspended job does not. */
export async function askSupervisors(): Promise<{ jobs: JobStatus[]; silent: number[] }> {
  const answers = await Promise.all(listSockets(PREFIX).map(ask));
  return {
    jobs: answers.filter((answer) => typeof answer === 'object').sort((a, b) => a.supervisor - b.supervisor),
    silent: answers.filter((answer) => typeof answer === 'number'),
  };
}
