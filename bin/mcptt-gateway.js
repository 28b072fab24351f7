#!/usr/bin/env node
// A reload that is asked for while the gateway loads must not kill it. Its files have not been read yet.
if (process.argv[2] === 'serve') process.on('SIGHUP', () => undefined);
await import('../dist/cli/main.js');
