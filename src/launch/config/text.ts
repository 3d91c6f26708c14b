import { UserError } from '../../util/errors.js';

function encodingOf([first, second]: Buffer): string {
  // Without a byte-order mark, UTF-16 still shows in the zero half of its first character.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** A file's text as any editor may have saved it, without a byte-order mark and with plain line ends. */
export function decodeText(bytes: Buffer, path: string): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  // What could not be decoded does no harm in a comment.
  const line = text.split('\n').findIndex((content) => /[\0\ufffd]/.test(content.replace(/(^|\s)#.*/, '')));
  if (line >= 0)
    throw new UserError(`${path}: line ${line + 1} is not UTF-8 or UTF-16 text. Save the file as UTF-8.`);
  // Text that was copied from a web page has no-break spaces, which YAML and JSON do not take for blanks. Inside a
  // value, one may be meant.
  return text
    .replace(/(?<=^|[:,[{-]|\s)[^\S\n]+|[^\S\n]+(?=$|[#:,\]}])/gm, (blanks) => blanks.replace(/[^\t]/g, ' '))
    .replace(/(?<=^\s*|:\s*)[\u200b\u2060]|[\u200b\u2060](?=\s*$|:)/gm, '');
}
