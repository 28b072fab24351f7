/**
 * What `import t from 'tap'` gives a test file: see compile.js. Alone, a file gets tap's root test. In a process that
 * runs many files, each gets a subtest of its own, so that its settings and teardowns end with it.
 */
import root from 'tap';

let current = root;

export function setCurrentTest(test) {
  current = test;
}

export { current as default };
