import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { environment, scratch, until } from './shell.js';

/** An interactive bash in a real terminal of 80 columns. */
export async function openTerminal(cwd = scratch()) {
  const tmux = (...args: string[]) =>
    execFileSync('tmux', ['-S', join(cwd, 'tmux'), ...args], {
      cwd,
      env: environment(cwd),
      encoding: 'utf8',
    });
  tmux('new-session', '-d', '-x', '80', '-y', '60', 'env', 'PS1=ready>', 'HISTFILE=', 'bash', '--norc', '-i');
  onTestFinished(() => void tmux('kill-server'));
  const screen = () => tmux('capture-pane', '-p').trimEnd();
  const terminal = {
    screen,
    press: (...keys: string[]) => void tmux('send-keys', ...keys),
    type: (line: string) => void tmux('send-keys', '-l', `${line}\r`),
    waitFor: (pattern: RegExp) => until(screen).toMatch(pattern),
  };
  await terminal.waitFor(/ready>/);
  return terminal;
}
