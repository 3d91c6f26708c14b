import { describe, expect, test } from 'vitest';
import { openTerminal } from '../support/terminal.js';
import { lacksWorkloads } from '../support/workloads.js';

describe.skipIf(lacksWorkloads('in a terminal', 'tmux'))('in a terminal', () => {
  test('Ctrl-C and Ctrl-\\ arrive once each', async () => {
    const terminal = await openTerminal();
    terminal.type(`dino run --quiet -- sh -c 'echo dino $PPID; exec signals'`);
    await terminal.waitFor(/ready \d+/);
    terminal.press('C-c');
    await terminal.waitFor(/got 2/);
    terminal.press('C-\\');
    await terminal.waitFor(/got 3/);
    process.kill(Number(/^dino (\d+)/m.exec(terminal.screen())![1]), 64);
    await terminal.waitFor(/ready>$/);
    expect(terminal.screen().match(/got \d+/g)).toEqual(['got 2', 'got 3']);
  });

  test.each(['', 'timeout 100'])(
    'the job %s reads the terminal, stops on Ctrl-Z and goes on with fg',
    async (wrapper) => {
      const terminal = await openTerminal();
      terminal.type(`dino run --quiet -- ${wrapper} sed 's/^/read /'`);
      terminal.type('one');
      await terminal.waitFor(/read one/);
      terminal.press('C-z');
      await terminal.waitFor(/Stopped[^]*ready>$/);
      terminal.type('fg');
      await terminal.waitFor(/fg\ndino run/);
      terminal.type('two');
      await terminal.waitFor(/read two/);
      terminal.press('C-d');
      await terminal.waitFor(/ready>$/);
      terminal.type('echo status $?');
      await terminal.waitFor(/status 0/);
    },
  );

  test('Ctrl-C ends a loop of jobs, which takes death by SIGINT', async () => {
    const terminal = await openTerminal();
    terminal.type(`bash -c 'for i in 1 2; do dino run --quiet -- sh -c "echo round $i; exec cat"; done'`);
    await terminal.waitFor(/^round 1/m);
    terminal.press('C-c');
    await terminal.waitFor(/ready>$/);
    expect(terminal.screen()).not.toMatch(/^round 2/m);
  });

  test('terminal modes that the job sets are not put back', async () => {
    const terminal = await openTerminal();
    terminal.type(`sh -c 'dino run -- sh -c "stty -echoctl; sleep 0.3"; stty -a | grep -o -e ".echoctl"'`);
    await terminal.waitFor(/^.?echoctl$/m);
    expect(terminal.screen()).toMatch(/^-echoctl$/m);
  });

  test('dino doctor shows its checks and its conclusion', async () => {
    const terminal = await openTerminal();
    terminal.type('dino doctor');
    await terminal.waitFor(/Affinity: a CPU mask was set[^]*Here dino will/);
  });
});
