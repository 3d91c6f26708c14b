// The build makes this each entry that has bytecode.
import { readFileSync } from 'node:fs';
import { filesOf, scriptOf, type Body } from './script.js';

const { body, bytecode } = filesOf(__filename);

function readBytecode(): Buffer | undefined {
  try {
    return readFileSync(bytecode);
  } catch {
    // An installation that ran no scripts has none.
    return undefined;
  }
}

(scriptOf(body, readBytecode()).runInThisContext() as Body)(require, body, (specifier) => import(specifier));
