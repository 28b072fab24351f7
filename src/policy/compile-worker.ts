import { parentPort, workerData } from 'node:worker_threads';
import { compile, type CompileJob } from './compile.js';

const compiled = compile(workerData as CompileJob);
const tables = 'heading' in compiled ? [compiled.heading.users, compiled.heading.groups] : [];
parentPort?.postMessage(
  compiled,
  tables.flatMap(({ records, slots }) => [records, slots]),
);
