/** Splits at the first `--`. No parser may see the job's arguments: oclif would reorder them, and act on a --help. */
export function splitArguments(args: readonly string[]): { own: string[]; job: string[] } {
  const at = args.includes('--') ? args.indexOf('--') : args.length;
  return { own: args.slice(0, at), job: args.slice(at + 1) };
}
