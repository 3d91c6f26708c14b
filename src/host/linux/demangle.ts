// From a symbol to the name that its programmer wrote.
import { demangleCxx } from './cxx-names.js';

/** Beyond this length, a name loses its template arguments, and then its end. */
const LENGTH = { withTemplates: 60, most: 100 };

/** A module's procedure or variable, as gfortran, Intel's compilers and flang name it. */
const FORTRAN_MEMBERS = [/^__(\w+?)_MOD_(\w+)$/, /^([a-z]\w*?)_mp_(\w+)_$/, /^_QM([a-z\d_]+)[PE](\w+)$/];
const FORTRAN_PROCEDURE = /^([a-z][a-z\d_]*[a-z\d])_$/;

/** Where the bracket is that the one at `close` ends. */
function openerOf(text: string, close: number): number {
  for (let at = close, depth = 0; at >= 0; at--) {
    depth += Number(text[at] === ')') - Number(text[at] === '(');
    if (depth === 0) return at;
  }
  return close;
}

function withoutTemplates(name: string): string {
  const shorter = name.replace(/<[^<>]*>/g, '\0');
  return shorter === name ? name.replaceAll('\0', '<…>') : withoutTemplates(shorter);
}

function shortCxxName(full: string): string {
  const plain = full.replaceAll('(anonymous namespace)::', '').replace(/\[abi:\w+\]/g, '');
  const parameters = /\)( const| &&?)*$/.exec(plain);
  const name = parameters ? plain.slice(0, openerOf(plain, parameters.index)) : plain;
  // Only a template's name begins with the type that it returns.
  const short = name.length > LENGTH.withTemplates ? withoutTemplates(name) : name;
  return short.replace(/^([\w:*&]+ )+(?=[\w:]+<)/, '');
}

function nameOf(symbol: string): string {
  if (symbol.startsWith('_Z')) return shortCxxName(demangleCxx(symbol));
  if (symbol === 'MAIN__' || symbol === '_QQmain') return 'the main program';
  const member = FORTRAN_MEMBERS.map((form) => form.exec(symbol)).find(Boolean);
  return member ? `${member[1]}::${member[2]}` : (FORTRAN_PROCEDURE.exec(symbol)?.[1] ?? symbol);
}

export function demangle(symbol: string): string {
  // Compilers add a suffix to each copy of a function that they make, and to a static variable.
  const [, base = symbol, suffix = ''] = /^([^.@]+)(.*)$/s.exec(symbol) ?? [];
  const name = nameOf(base).slice(0, LENGTH.most);
  const region = /^\._omp_fn\.(\d+)/.exec(suffix);
  if (region) return `${name} [OpenMP region ${region[1]}]`;
  return suffix.startsWith('.omp_outlined') ? `${name} [OpenMP region]` : name;
}
