import { parentPort, workerData } from 'node:worker_threads';
import { compile, type CompileJob } from './compile.js';

const compiled = compile(workerData as CompileJob);
parentPort?.postMessage(compiled, 'slices' in compiled ? compiled.slices.map(({ buffer }) => buffer) : []);
