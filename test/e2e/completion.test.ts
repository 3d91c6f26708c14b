import { describe, test } from 'vitest';
import { openTerminal } from '../support/terminal.js';
import { lacks } from '../support/tools.js';

describe.skipIf(lacks('completion in a terminal', 'tmux', 'zsh'))('completion in a terminal', () => {
  test.each([
    ['bash', 'bash --norc'],
    ['zsh', 'zsh -f'],
  ])('%s completes commands, flags, values and the job', async (shell, command) => {
    const terminal = await openTerminal();
    terminal.type(`PS1='new>' ${command}`);
    await terminal.waitFor(/^new>/m);
    terminal.type(`source <(dino completion ${shell}); echo loaded`);
    await terminal.waitFor(/^loaded\nnew>/m);
    terminal.press('dino ru', 'Tab', '--policy-o', 'Tab', 'a=1 --policy di-m', 'Tab', '-- mktem', 'Tab');
    await terminal.waitFor(/new>dino run --policy-options a=1 --policy di-migrate -- mktemp$/);
  });
});
