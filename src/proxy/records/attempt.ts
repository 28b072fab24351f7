import { StoreUnavailable } from '../../store/store.js';
import type { Emit } from '../../telemetry/events.js';

/** A write that no request depends on. Gives whether it was made. The store reports its own outages. */
export async function attempt(write: Promise<unknown>, emit: Emit): Promise<boolean> {
  try {
    await write;
    return true;
  } catch (error) {
    if (!(error instanceof StoreUnavailable)) {
      emit({ type: 'notice', level: 'error', message: 'a record could not be updated', error });
    }
    return false;
  }
}
