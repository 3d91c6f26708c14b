/** Splits at the first `--`. No parser may see the job's words: oclif would reorder them, and act on a --help. */
export function splitWords(words: readonly string[]): { own: string[]; job: string[] } {
  const at = words.includes('--') ? words.indexOf('--') : words.length;
  return { own: words.slice(0, at), job: words.slice(at + 1) };
}
