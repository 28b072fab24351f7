// Runs in a process of its own
/** cluster.test.ts with TCP between the peers, Kamailio and the nodes. */
process.env.CLUSTER_TRANSPORT = 'tcp';
await import('./cluster.test.js');

export {};
