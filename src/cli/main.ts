import { createProgram, runProgram } from './program.js';

await runProgram(createProgram(), process.argv.slice(2));
