import t from 'tap';
import { inOwnNamespaces } from '../support/own-namespaces.js';

await inOwnNamespaces(t, import.meta.url, () => import('./kernel-forwarding.js'));
