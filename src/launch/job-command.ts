import type { LauncherOption } from '../host/shares/launcher-options.js';
import { toVariables } from '../util/saved-environment.js';
import type { Inheritance } from './inheritance.js';

/** The job's arguments and variables, for the few changes that let a launcher carry dino to its ranks. The rest keep their bytes. */
export class JobCommand {
  private readonly command: Buffer[];
  private environment: readonly Buffer[];

  constructor(private readonly given: Inheritance) {
    this.command = [...given.command];
    this.environment = given.environment;
  }

  get args(): string[] {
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

  insertArguments(at: number, args: readonly string[]): void {
    this.command.splice(at, 0, ...args.map((word) => Buffer.from(word)));
  }

  /** Puts `value` in place of that of an option, as in `--flag old` or `--flag=old`. Its place is counted from `from`. */
  replaceValue({ flag, values, valueAt }: LauncherOption, from: number, value: string): void {
    const isAttached = this.args[from + valueAt] !== values[0];
    this.command[from + valueAt] = Buffer.from(isAttached ? `${flag}=${value}` : value);
  }
}

const isEntryOf = (name: string, entry: Buffer): boolean =>
  entry.toString('latin1', 0, name.length + 1) === `${name}=`;
