import { writeSync } from 'node:fs';

/** Makes other people's text safe for a terminal: control characters are spelled out. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
  });
}

export type Say = (...lines: string[]) => void;

/**
 * Writes dino's own words. It never fails: a full disk or a closed pipe only loses the message.
 */
export const sayTo =
  (descriptor: number): Say =>
  (...lines) => {
    try {
      if (lines.length > 0) writeSync(descriptor, lines.map((line) => `dino: ${printable(line)}\n`).join(''));
    } catch {
      return;
    }
  };

export const say = sayTo(2);
