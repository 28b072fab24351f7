/** Set by `npm run test:exhaustive`, which CI runs. `npm test` takes a sample of each large matrix. */
export const EXHAUSTIVE = Boolean(process.env.EXHAUSTIVE);

/** tap's `skip` for a test that is too slow for `npm test`. */
export const SLOW = !EXHAUSTIVE && 'npm run test:exhaustive runs this';
