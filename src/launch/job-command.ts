import { toVariables } from '../util/saved-environment.js';
import type { Inheritance } from './inheritance.js';

/** The job's words and variables, for the few changes that let a launcher carry dino to its ranks. The rest keep their bytes. */
export class JobCommand {
  private readonly command: Buffer[];
  private environment: readonly Buffer[];

  constructor(private readonly given: Inheritance) {
    this.command = [...given.command];
    this.environment = given.environment;
  }

  get words(): string[] {
    return this.command.map(String);
  }

  get inheritance(): Inheritance {
    return { ...this.given, command: this.command, environment: this.environment };
  }

  variable(name: string): string | undefined {
    return (
      this.environment.find((entry) => isEntryOf(name, entry))?.toString('utf8', name.length + 1) || undefined
    );
  }

  get variables(): Record<string, string> {
    return toVariables(this.environment);
  }

  /** The values that are not empty. */
  variablesLike(name: RegExp): string[] {
    return Object.entries(this.variables).flatMap(([key, value]) => (value && name.test(key) ? value : []));
  }

  /** Undefined removes it. */
  setVariable(name: string, value: string | undefined): void {
    this.environment = [
      ...this.environment.filter((entry) => !isEntryOf(name, entry)),
      ...(value === undefined ? [] : [Buffer.from(`${name}=${value}`)]),
    ];
  }

  /** In its place, and only if that makes a difference. */
  changeVariable(name: string, change: (value: string) => string): void {
    const value = this.variable(name);
    if (value === undefined || change(value) === value) return;
    const changed = Buffer.from(`${name}=${change(value)}`);
    this.environment = this.environment.map((entry) => (isEntryOf(name, entry) ? changed : entry));
  }

  insertWords(at: number, words: readonly string[]): void {
    this.command.splice(at, 0, ...words.map((word) => Buffer.from(word)));
  }

  prefixWord(at: number, prefix: string): void {
    this.command[at] = Buffer.concat([Buffer.from(prefix), this.command[at]!]);
  }

  /** Puts `value` in place of the value of a flag, as in `--flag old` or `--flag=old`, and returns the old one. */
  replaceFlag(flag: RegExp, value: string): string | undefined {
    const { words } = this;
    const at = words.findIndex((word) => flag.test(word.split('=')[0]!));
    if (at < 1) return undefined;
    const [, name, attached] = /^([^=]*)(?:=(.*))?$/s.exec(words[at]!)!;
    if (attached !== undefined) this.command[at] = Buffer.from(`${name}=${value}`);
    else if (at + 1 < words.length) this.command[at + 1] = Buffer.from(value);
    return attached ?? words[at + 1];
  }
}

const isEntryOf = (name: string, entry: Buffer): boolean =>
  entry.toString('latin1', 0, name.length + 1) === `${name}=`;
