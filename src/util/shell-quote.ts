/** One word for a POSIX shell, whatever it holds. */
export const quote = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

export const quoteIfNeeded = (word: string): string => (/^[\w./:=,@%+-]+$/.test(word) ? word : quote(word));
