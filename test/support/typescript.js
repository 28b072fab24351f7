// Lets Node load the TypeScript sources directly. Unlike `--import tsx`, this also registers in worker threads.
import { register } from 'tsx/esm/api';

register();
