import { tolerate } from '../../util/errors.js';
import { call, callForAddress, callVoid, viewOf } from './ffi.js';

/** By the C++ library that Node itself runs on. A name that it does not understand comes back as it is. */
export function demangleCxx(symbol: string): string {
  try {
    const address = callForAddress('__cxa_demangle', Buffer.from(`${symbol}\0`), null, null, null);
    if (address === 0n) return symbol;
    const text = Buffer.from(viewOf(address, call('strlen', address))).toString();
    callVoid('free', address);
    return text;
  } catch (error) {
    return tolerate('demangle a C++ name', error) ?? symbol;
  }
}
