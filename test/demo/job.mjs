// The job of `npm start`: for five seconds, two processes stream through 128 MiB each while two only compute.
import { fork, spawn } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';

const SECONDS = 5;

if (process.argv[2] === 'stream') {
  process.title = 'streamer';
  const data = new Int32Array(32 * 2 ** 20).fill(1);
  for (const parent = process.ppid; process.ppid === parent;) {
    for (let at = 0; at < data.length; at += 16) data[0] ^= data[at];
  }
} else {
  console.log(`For ${SECONDS} s, two processes stream through 128 MiB each while two only compute...`);
  const spin = 'printf spinner >/proc/self/comm; while kill -0 $PPID; do :; done 2>/dev/null';
  const workers = [1, 2].flatMap(() => [fork(process.argv[1], ['stream']), spawn('sh', ['-c', spin])]);
  await setTimeout(SECONDS * 1000);
  for (const worker of workers) worker.kill();
}
