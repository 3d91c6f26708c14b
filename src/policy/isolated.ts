import { Worker } from 'node:worker_threads';
import { messageOf, UserError } from '../util/errors.js';
import { packageFile } from '../util/paths.js';
import type { Say } from '../util/stderr.js';
import type { Plan, PolicyOptions, Snapshot } from './contract.js';
import { validatePlan } from './validate.js';
import type { Answer } from './worker.js';

const LOAD_SECONDS = 30;
const DECIDE_SECONDS = 5;
const HEAP_MIB = 512;

/** A plugin in a thread of its own, where a hang, a leak or `process.exit` ends only the plugin. */
export class IsolatedPolicy {
  readonly loaded: Promise<unknown>;
  readonly isBuiltIn = false;
  private readonly worker: Worker;
  private failure: Error | undefined;
  private waiting: { resolve(plan: unknown): void; reject(error: Error): void } | undefined;

  constructor(url: string, options: PolicyOptions, say: Say) {
    this.worker = new Worker(packageFile('dist/policy-worker.js'), {
      workerData: { url, options },
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MIB, maxYoungGenerationSizeMb: 4 },
      stdout: true,
      stderr: true,
    });
    for (const stream of [this.worker.stdout, this.worker.stderr])
      stream.setEncoding('utf8').on('data', (text: string) => say(...text.trimEnd().split('\n')));
    this.worker.on('message', (answer: Answer) => {
      if ('failure' in answer)
        this.fail(answer.isUserError ? new UserError(answer.failure) : new Error(answer.failure));
      else this.waiting?.resolve(answer.plan);
    });
    this.worker.on('error', (error) => this.fail(new Error(messageOf(error))));
    this.worker.on('exit', () => this.fail(new Error('it exited')));
    this.loaded = this.nextAnswer(LOAD_SECONDS);
    // The failure is kept, and the next decision reports it.
    this.loaded.catch(() => {});
  }

  async decide(snapshot: Snapshot): Promise<Plan> {
    await this.loaded;
    if (this.failure) throw this.failure;
    this.worker.postMessage(snapshot);
    return validatePlan(await this.nextAnswer(DECIDE_SECONDS), snapshot);
  }

  close(): void {
    void this.worker.terminate();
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
