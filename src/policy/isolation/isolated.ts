import type { Plan, PolicyOptions, Snapshot } from '../contract.js';
import type { Decider } from '../decider.js';
import { validatePlan } from '../validate.js';
import { UserError } from '../../util/errors.js';
import type { Say } from '../../util/stderr.js';
import type { Runner, StartRunner } from './runners.js';

const LOAD_SECONDS = 30;
const DECIDE_SECONDS = 5;
const MOST_FAILURE_LENGTH = 300;

function toShortLine(text: string): string {
  const line = text.trim().split('\n', 1)[0]!;
  return line.length > MOST_FAILURE_LENGTH ? `${line.slice(0, MOST_FAILURE_LENGTH)}...` : line;
}

/** A plugin apart from the supervisor, where a hang, a leak or `process.exit` ends only the plugin. */
export class IsolatedPolicy implements Decider {
  readonly loaded: Promise<unknown>;
  readonly isBuiltIn = false;
  private readonly runner: Runner;
  private failure: Error | undefined;
  private waiting: { resolve(plan: unknown): void; reject(error: Error): void } | undefined;

  constructor(url: string, options: PolicyOptions, say: Say, startRunner: StartRunner) {
    this.runner = startRunner(
      (answer) => {
        if (!('failure' in answer)) this.waiting?.resolve(answer.plan);
        else
          this.fail(
            answer.isUserError ? new UserError(answer.failure) : new Error(toShortLine(answer.failure)),
          );
      },
      (why) => this.fail(new Error(toShortLine(why))),
    );
    for (const stream of this.runner.output)
      stream.setEncoding('utf8').on('data', (text: string) => say(...text.trimEnd().split('\n')));
    this.runner.send({ url, options });
    this.loaded = this.nextAnswer(LOAD_SECONDS);
    // The failure is kept, and the next decision reports it.
    this.loaded.catch(() => {});
  }

  async decide(snapshot: Snapshot): Promise<Plan> {
    await this.loaded;
    if (this.failure) throw this.failure;
    this.runner.send({ snapshot });
    return validatePlan(await this.nextAnswer(DECIDE_SECONDS), snapshot);
  }

  close(): void {
    this.runner.end();
  }

  private nextAnswer(seconds: number): Promise<unknown> {
    // Counted in ticks, not by the clock: a suspended job resumes with every deadline long past.
    let ticks = 0;
    const timer = setInterval(() => {
      if (++ticks >= seconds) this.fail(new Error(`it gave no answer in ${seconds} s`));
    }, 1000);
    return new Promise((resolve, reject) => (this.waiting = { resolve, reject })).finally(() =>
      clearInterval(timer),
    );
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.waiting?.reject(this.failure);
    this.close();
  }
}
