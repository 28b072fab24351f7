/**
 * Follows a guide as a reader would. A fenced block with `title="PATH"` is written to that file. An `sh` block's
 * commands must succeed. In a `console` block, each `$` command must print the lines below it, where `...` is any text.
 */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Test } from 'tap';
import { ROOT, tempFolder } from '../support/gateway-process.js';

const FOLDER = join(ROOT, 'docs/guides');
export const GUIDES = readdirSync(FOLDER);

/** Runs a command line in a folder. It gives nothing for one that it cannot run. */
export type Shell = (line: string, folder: string) => Promise<{ code: number; output: string } | undefined>;

const decision = {
  version: 1,
  time: '2027-01-13T16:30:00.412Z',
  type: 'decision',
  user: 'sip:alice@metro.example.org',
  action: 'affiliate',
  group: 'sip:mutual-aid@county.example.org',
  verdict: 'allow',
  watched: true,
  basis: 'no-rule',
  rules: [],
  revision: '2281ce0e41d1',
};

/** What a reader has from real traffic by the time a command needs it: a decision, and a capture with no packets. */
const FROM_TRAFFIC = [
  [/state\/audit\*/, 'state/audit.1.jsonl', `${JSON.stringify(decision)}\n`],
  [/trouble\.pcap/, 'trouble.pcap', Buffer.from('d4c3b2a1020004000000000000000000ffff000001000000', 'hex')],
] as const;

function* stepsOf(text: string) {
  for (const [, kind, title, body] of text.matchAll(/^```(\w*)(?: title="(.*)")?\n([^]*?)^```$/gm)) {
    const joined = body.replace(/\\\n\s*/g, '');
    if (title) yield { file: title, body };
    else if (kind === 'sh') for (const line of joined.trim().split('\n')) yield { line };
    else if (kind === 'console') {
      for (const part of joined.split(/^\$ /m).slice(1)) {
        const [line, ...shown] = part.trimEnd().split('\n');
        yield { line, shown: shown.join('\n') || undefined };
      }
    }
  }
}

function patternOf(shown: string) {
  const literal = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(
    `^${shown
      .split(/\n?\.\.\.\n?/)
      .map(literal)
      .join('[^]*')}$`,
  );
}

function write(path: string, content: string | Buffer) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

export async function follow(t: Test, guide: string, shell: Shell) {
  const text = readFileSync(join(FOLDER, guide), 'utf8');
  let folder = tempFolder(t);
  if (!text.includes('mcptt-gateway init')) await shell('mcptt-gateway init site', folder);
  for (const { file, body, line, shown } of stepsOf(text)) {
    if (file) write(join(folder, file), body);
    else if (line.startsWith('cd ')) folder = join(folder, line.slice(3));
    else {
      for (const [needs, path, content] of FROM_TRAFFIC)
        if (needs.test(line)) write(join(folder, path), content);
      const ran = await shell(line, folder);
      if (ran && shown) t.match(ran.output.trimEnd(), patternOf(shown), line);
      else if (ran) t.equal(ran.code, 0, line, { output: ran.output });
    }
  }
}
