import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Settings } from '../../src/core/settings/options.js';
import { headerOf } from '../../src/output/recording/file.js';
import { LineBatcher } from '../../src/output/recording/batcher.js';
import { supervise, type FakeHost } from './fake-host.js';
import { PLUGINS } from './policies.js';
import { scratch } from './shell.js';

/** Records the real loop on a fake host while `play` runs. Returns the file, its text, and the events behind it. */
export async function record(
  host: FakeHost,
  play: () => Promise<void>,
  given: Partial<Settings> = {},
  label = './app',
) {
  const lines: object[] = [];
  const { onLine } = new LineBatcher((some) => lines.push(...some));
  const plugin = given.policy === 'none' ? null : PLUGINS[(given.policy ?? 'dino') as keyof typeof PLUGINS];
  const run = supervise(host, { record: 'run.jsonl', ...given }, plugin, undefined, undefined, onLine);
  await play();
  run.supervisor.closeAccount();
  run.recorder.extendInterval();
  run.recorder.close();
  const text = [headerOf({ settings: run.settings, label }), ...lines]
    .map((line) => `${JSON.stringify(line)}\n`)
    .join('');
  return { ...run, text, file: fileOf(text) };
}

export function fileOf(text: string | Buffer) {
  const file = join(scratch(), 'run.jsonl');
  writeFileSync(file, text);
  return file;
}
