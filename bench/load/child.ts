/** A generator's process. It runs the methods that its parent names, and ends when its parent does. */
import { Generator } from './generator.js';

const generator = new Generator(Number(process.argv[2]), JSON.parse(process.argv[3]));

process.on('disconnect', () => process.exit());
process.on(
  'message',
  async ({ id, method, args }: { id: number; method: keyof Generator; args: unknown[] }) => {
    try {
      process.send?.({ id, value: await Reflect.apply(generator[method], generator, args) });
    } catch (error) {
      process.send?.({ id, error: String(error) });
    }
  },
);
