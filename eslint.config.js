import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Top to bottom. A folder may import only from rows below its own. docs/internals/architecture.md gives each one's job. */
const LAYERS = [
  ['cli'],
  ['admin', 'lab'],
  ['inspect', 'proxy'],
  ['rewrite'],
  ['floor-relay'],
  ['policy'],
  ['telemetry', 'store'],
  ['mcptt'],
  ['sip'],
  ['dialect'],
  ['config'],
  ['runtime'],
];

const layerRules = LAYERS.flatMap((row, depth) =>
  row.map((folder) => {
    const forbidden = LAYERS.slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder);
    const patterns = [
      { regex: `^(\\.\\./)+(${forbidden.join('|')})/`, message: 'Imports point down the layers.' },
    ];
    if (folder !== 'sip') {
      patterns.push({ regex: '^drachtio-srf', message: 'Only the drachtio engine imports drachtio-srf.' });
    }
    if (!['sip', 'cli', 'lab'].includes(folder)) {
      patterns.push({ regex: '/sip/(embedded|drachtio)/', message: 'Use the engine interface.' });
    }
    return { files: [`src/${folder}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
  }),
);

export default tseslint.config(
  { ignores: ['dist', '.build', '.tap'] },
  js.configs.recommended,
  { ignores: ['console/**'], languageOptions: { globals: globals.node } },
  { files: ['console/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts', 'console/**/*.{ts,tsx}'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowBoolean: true },
      ],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  { files: ['**/*.ts'], ignores: ['src/**', 'console/**'], extends: [tseslint.configs.recommended] },
  {
    files: ['console/**'],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '/src/', allowTypeImports: true, message: 'Only types cross into the browser.' },
          ],
        },
      ],
    },
  },
  ...layerRules,
);
