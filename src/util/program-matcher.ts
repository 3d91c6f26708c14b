import { basename } from 'node:path';

// The kernel cuts a process's name to this length, and a script has no other.
const NAME_LENGTH = 15;

const toPattern = (glob: string): string => glob.replace(/[\\^$.|?+()[\]{}]/g, '\\$&').replaceAll('*', '.*');

/** Whether a process runs one of these programs. */
export function programMatcher(
  programs: readonly string[],
): (process: { readonly name: string; readonly program: string }) => boolean {
  const names = programs.map((program) => basename(program));
  const pattern = new RegExp(`^(${names.map(toPattern).join('|')})$`, 's');
  const shortened = new Set(names.map((name) => name.slice(0, NAME_LENGTH)));
  const verdicts = new WeakMap<object, { name: string; matches: boolean }>();
  return (process) => {
    const { name, program } = process;
    if (verdicts.get(process)?.name !== name)
      verdicts.set(process, {
        name,
        matches: pattern.test(program) || pattern.test(name) || shortened.has(name),
      });
    return verdicts.get(process)!.matches;
  };
}
