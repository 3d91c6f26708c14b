import { Interrupted, stopChildren, stopChildrenOnInterrupt } from './children.js';

export interface Stage {
  readonly title: string;
  /** `show` replaces the words after the title. */
  run(show: (state: string) => void): Promise<void>;
}

/** Runs the stages in order, with their progress on stderr. Returns the interruption, if there was one. */
export async function runStages(stages: readonly Stage[]): Promise<Interrupted | undefined> {
  const { Listr, ListrLogger, ProcessOutput } = await import('listr2');
  const logger = new ListrLogger({ useIcons: true });
  // stdout is for the result. listr2 patches each stream's write, so it must not get the same object twice.
  Object.assign(logger, {
    process: new ProcessOutput(process.stderr, Object.create(process.stderr) as typeof process.stderr),
  });
  let stop: { error: unknown } | undefined;
  stopChildrenOnInterrupt();
  const tasks = stages.map((stage) => ({
    title: stage.title,
    enabled: (): boolean => !stop,
    async task(_: unknown, task: { title: string; skip(message: string): void }): Promise<void> {
      try {
        await stage.run((state) => (task.title = `${stage.title}: ${state}`));
      } catch (error) {
        stop = { error };
        task.skip(`${stage.title}: stopped`);
      }
    },
  }));
  await new Listr(tasks, {
    registerSignalListeners: false,
    fallbackRendererCondition: !process.stderr.isTTY,
    fallbackRenderer: 'simple',
    rendererOptions: { logger, suffixSkips: false },
    fallbackRendererOptions: { logger },
  }).run();
  await stopChildren();
  if (stop && !(stop.error instanceof Interrupted)) throw stop.error;
  return stop?.error as Interrupted | undefined;
}
