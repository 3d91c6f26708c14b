import { setTimeout } from 'node:timers/promises';

// The alternate screen, with no cursor and no wrapping.
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const HOME = '\x1b[H';
const CLEAR_LINE = '\x1b[K';
const CLEAR_BELOW = '\x1b[J';
const QUIT_KEYS = ['q', '\x03', '\x04'];
const REFRESH_MS = 1000;

/** Redraws a full screen every second until the user quits, and leaves the terminal as it was. */
export async function showLive(draw: (width: number, height: number) => Promise<string[]>): Promise<void> {
  const { stdin, stdout } = process;
  const quit = new AbortController();
  const stop = (): void => quit.abort();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, stop);
  if (stdin.isTTY)
    stdin.setRawMode(true).on('data', (keys) => QUIT_KEYS.some((key) => keys.includes(key)) && stop());
  stdout.write(ENTER);
  try {
    while (!quit.signal.aborted) {
      const lines = await draw(stdout.columns || 80, (stdout.rows || 24) - 1);
      stdout.write(
        `${HOME}${lines.map((line) => `${CLEAR_LINE}${line}\n`).join('')}${CLEAR_BELOW}\x1b[${stdout.rows}Hq quits`,
      );
      await setTimeout(REFRESH_MS, undefined, { signal: quit.signal }).catch(() => {});
    }
  } finally {
    stdout.write(LEAVE);
    if (stdin.isTTY) stdin.setRawMode(false).pause();
  }
}
