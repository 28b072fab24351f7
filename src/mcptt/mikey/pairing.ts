/**
 * The Tate-Lichtenbaum pairing of RFC 6508 3.2. Its values are in PF_p: elements a + ib of F_p², where any factor from
 * F_p is ignored, written as the one number b/a. So lines need no division, and points stay in Jacobian coordinates.
 * Remainders keep their sign until the end.
 */
import { invert, mod } from '@noble/curves/abstract/modular.js';
import { ORDER, PRIME as p } from './sakke-parameters.js';

interface Affine {
  readonly x: bigint;
  readonly y: bigint;
}

type Complex = readonly [bigint, bigint];

const times = ([a, b]: Complex, [c, d]: Complex): Complex => [(a * c - b * d) % p, (a * d + b * c) % p];
const squared = ([a, b]: Complex): Complex => [((a + b) * (a - b)) % p, (2n * a * b) % p];
const representative = ([a, b]: Complex): bigint => mod(b * invert(mod(a, p), p), p);

/** A power of the element that `base` represents. */
export function pairingPower(base: bigint, exponent: bigint): bigint {
  let value: Complex = [1n, 0n];
  for (const bit of exponent.toString(2)) {
    value = squared(value);
    if (bit === '1') value = times(value, [1n, base]);
  }
  return representative(value);
}

/** Both points must be of order q. */
export function pairing(r: Affine, q: Affine): bigint {
  let value: Complex = [1n, 0n];
  let [x, y, z] = [r.x, r.y, 1n];
  for (const bit of (ORDER - 1n).toString(2).slice(1)) {
    // The tangent at C, and C = 2C.
    const [yy, zz] = [(y * y) % p, (z * z) % p];
    const slope = (3n * (x - zz) * (x + zz)) % p;
    z = (2n * y * z) % p;
    value = times(squared(value), [(slope * ((q.x * zz + x) % p) - 2n * yy) % p, (((z * zz) % p) * q.y) % p]);
    const s = (4n * x * yy) % p;
    x = (slope * slope - 2n * s) % p;
    y = (slope * (s - x) - 8n * yy * yy) % p;
    if (bit === '0') continue;

    // The line through C and R, and C = C + R.
    const z2 = (z * z) % p;
    const run = (r.x * z2 - x) % p;
    const rise = (r.y * ((z2 * z) % p) - y) % p;
    z = (run * z) % p;
    value = times(value, [(rise * (q.x + r.x) - r.y * z) % p, (q.y * z) % p]);
    const run2 = (run * run) % p;
    const [run3, scaled] = [(run2 * run) % p, (x * run2) % p];
    x = (rise * rise - run3 - 2n * scaled) % p;
    y = (rise * (scaled - x) - y * run3) % p;
  }
  // The power (p + 1) / q, which is 4.
  return representative(squared(squared(value)));
}
