/** Runs the cases of `*.test.yaml` files against their policies. */
import { dirname, isAbsolute, join } from 'node:path';
import { z } from 'zod';
import { faultInFile, type Fault } from '../../config/faults.js';
import { oneOrMore } from '../../config/values.js';
import { readYamlFile } from '../../config/yaml-file.js';
import { verdictWord } from '../../telemetry/audit/records.js';
import { parsePolicy } from '../document.js';
import { isTestFile, readPolicyFiles, yamlFiles } from '../files.js';
import { limitsAsWritten } from '../limits.js';
import { loadPolicy } from '../load.js';
import type { Policy, Verdict } from '../question.js';
import { limitsSchema } from '../schema.js';
import { instant } from '../time-window.js';
import { questionSchema, toQuestion } from '../typed-question.js';
import { doubtsAbout } from './doubts.js';
import { describeLimits, describeVerdict } from './words.js';

const verdict = z.enum(['allow', 'deny']);

const caseSchema = z.strictObject({
  name: z.string().min(1).describe('What the case shows'),
  ...questionSchema.shape,
  expect: verdict,
  basis: z.enum(['rule', 'no-rule', 'emergency-override']).optional().describe('Why'),
  rules: oneOrMore(z.string()).optional().describe('Exactly the rules that decide it'),
  limits: limitsSchema.optional().describe('Exactly the limits on the allow'),
  shadow: verdict.optional().describe('The verdict if shadow rules were enforced'),
  unlisted: z
    .boolean()
    .optional()
    .describe('The case is meant to name someone whom the policy does not know'),
});

export const testFileSchema = z.strictObject({
  version: z.literal(1),
  policy: z
    .string()
    .optional()
    .describe("The policy's file or folder. Default: this file's name without .test"),
  at: instant.optional().describe('When cases that give no time are asked. Default: now'),
  tests: z.array(caseSchema).min(1),
});

export interface CaseResults {
  readonly passed: number;
  readonly failures: readonly Fault[];
  /** Cases that passed, but perhaps only by a slip. */
  readonly warnings: readonly Fault[];
}

function differences(wanted: z.output<typeof caseSchema>, found: Verdict): string[] {
  if (wanted.expect !== verdictWord(found.allowed))
    return [`expected ${wanted.expect}, found ${describeVerdict(found)}`];
  const pairs = {
    basis: [wanted.basis, found.basis],
    rules: [wanted.rules?.toSorted().join(', '), found.rules.join(', ') || 'none'],
    limits: [wanted.limits && describeLimits(wanted.limits), describeLimits(limitsAsWritten(found.limits))],
    shadow: [wanted.shadow, verdictWord((found.shadow ?? found).allowed)],
  };
  return Object.entries(pairs).flatMap(([key, [expected, actual = '']]) =>
    expected === undefined || expected === actual ? [] : `expected ${key} ${expected}, found ${actual}`,
  );
}

/** A policy file stands for the test file beside it. Any other file that is named outright is taken for a test file. */
async function testFiles(path: string): Promise<string[]> {
  const files = await yamlFiles(path);
  if (files[0] === path) {
    return isTestFile(path) ? files : yamlFiles(path.replace(/\.ya?ml$/i, '.test$&')).catch(() => files);
  }
  const tests = files.filter(isTestFile);
  if (tests.length === 0) throw faultInFile(path, 'expected a *.test.yaml file in this folder');
  return tests;
}

interface Tested {
  readonly policy: Policy;
  readonly doubts: ReturnType<typeof doubtsAbout>;
}

async function loadTested(path: string): Promise<Tested> {
  const { document } = parsePolicy(await readPolicyFiles(path));
  return { policy: (await loadPolicy(path)).evaluator, doubts: doubtsAbout(document) };
}

/** `policyPath` replaces the policy that each file names. Throws FileFaults. */
export async function runCases(
  paths: readonly string[],
  now: number,
  policyPath?: string,
): Promise<CaseResults> {
  const policies = new Map<string, Tested>();
  const failures = [];
  const warnings = [];
  let passed = 0;
  for (const file of (await Promise.all(paths.map(testFiles))).flat()) {
    const { value, fault } = await readYamlFile(file, testFileSchema);
    const named =
      value.policy && (isAbsolute(value.policy) ? value.policy : join(dirname(file), value.policy));
    const path = policyPath ?? named ?? file.replace(/\.test(\.ya?ml)$/i, '$1');
    if (path === file) throw faultInFile(file, 'expected a "policy" key, or the option --policy');
    const { policy, doubts } = policies.get(path) ?? (await loadTested(path));
    policies.set(path, { policy, doubts });
    for (const [index, each] of value.tests.entries()) {
      const found = policy.decide(toQuestion(each, value.at ?? now));
      const wrong = differences(each, found);
      if (wrong.length === 0 && !found.allowed && !each.unlisted) {
        for (const { key, message } of doubts(each, found))
          warnings.push(fault(['tests', index, key], message));
      }
      if (wrong.length === 0) passed++;
      else failures.push(fault(['tests', index], `"${each.name}": ${wrong.join('; ')}`));
    }
  }
  return { passed, failures, warnings };
}
