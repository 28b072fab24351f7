import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Caller } from './types.js';

export const CallerContext = createContext<Caller | undefined>(undefined);

/** Whether to offer an operator's buttons. It is the gateway that enforces the role. */
export function useMayOperate(): boolean {
  const role = useContext(CallerContext)?.role;
  return role === 'operator' || role === 'administrator';
}
