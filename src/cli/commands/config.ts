import { Command, Flags } from '@oclif/core';
import { settingFlags } from '../flags.js';
import { loadChecked } from '../../launch/config/checked.js';
import { nameOf, OPTION_KEYS } from '../../core/settings/options.js';
import { alignColumns } from '../../output/report/table.js';
import { say } from '../../util/stderr.js';

export default class Config extends Command {
  static override summary = 'Show each effective setting and where it came from';
  static override description =
    "Flags win over DINO_* variables, then the chosen profile, then the project's .dinorc.yaml, ~/.config/dino/config.yaml and /etc/dino/config.yaml.";
  static override usage = 'config [--json] [FLAGS]';
  static override examples = [
    { description: 'See what a job started here would get', command: 'dino config' },
    { description: 'Check a profile before a long job', command: 'dino config --profile gpu' },
  ];
  static override flags = { ...settingFlags, json: Flags.boolean({ description: 'Print JSON' }) };

  async run(): Promise<void> {
    const { flags } = await this.parse(Config);
    const { settings, origins, profile, files, warnings } = await loadChecked(flags);
    say(...warnings);

    const entries = OPTION_KEYS.map(
      (key) => [nameOf(key), { value: settings[key], origin: origins[key] }] as const,
    );
    if (flags.json)
      return this.log(
        JSON.stringify({ options: Object.fromEntries(entries), profile: profile ?? null, files }),
      );
    const rows = entries.map(([name, { value, origin }]) => [
      name,
      typeof value === 'string' ? value : JSON.stringify(value),
      origin,
    ]);
    this.log(alignColumns([['OPTION', 'VALUE', 'FROM'], ...rows]).join('\n'));
  }
}
