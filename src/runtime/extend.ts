/**
 * `{ ...base, ...more }`, for the path of a call. In Node 20 a literal that starts with a spread and then adds a key
 * gives every result a hidden class of its own. That costs ten times as much, and slows all code that reads the result.
 */
export function extend<A extends object, B extends object>(base: A, more: B): A & B {
  return Object.assign({}, base, more);
}
