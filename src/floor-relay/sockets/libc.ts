/** The C library, through the optional package koffi, which ships prebuilt. */
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';

export type CFunction = (...values: unknown[]) => number;

export interface Libc {
  /** Takes a C prototype. */
  func(prototype: string): CFunction;
  /** Why the last call on this thread failed, such as `EADDRINUSE`. */
  lastError(): string;
  /** Gives a call's result, or throws if it failed. */
  checked(result: number, call: string): number;
}

interface Koffi {
  load(library: string | null): Pick<Libc, 'func'>;
  errno(): number;
}

let loaded: Libc | undefined;

/** Throws if koffi is absent. */
export function loadLibc(): Libc {
  if (loaded) return loaded;
  let koffi: Koffi;
  try {
    koffi = createRequire(import.meta.url)('koffi') as Koffi;
  } catch (cause) {
    throw new Error('the optional package koffi is not installed, or does not load', { cause });
  }
  const library = koffi.load(null);
  const lastError = (): string => getSystemErrorName(-koffi.errno());
  return (loaded = {
    func: (prototype) => library.func(prototype),
    lastError,
    checked(result, call) {
      if (result >= 0) return result;
      const code = lastError();
      throw Object.assign(new Error(`${call} ${code}`), { code });
    },
  });
}

/** Whether the numbers and structures of Linux's calls are as this project writes them. */
export const IS_KNOWN_LINUX = process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch);
