// The package's public entry: all that a policy plugin may import.
export type * from './policy/contract.js';
export { CLASSES, classOf, type ThreadClass } from './policy/classes.js';
export { deal, dealAround } from './policy/deal.js';
export { spread, type Bin, type Divide } from './policy/spread.js';
export { gainOf, Search } from './policy/search/search.js';
export type { Appetite, AppetiteOf } from './policy/search/weights.js';
