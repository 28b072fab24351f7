/** A file can be read with only what lies below it. ESLint keeps the layers; this keeps circles out of each layer. */
export default {
  forbidden: [{ name: 'no-import-circle', severity: 'error', from: {}, to: { circular: true } }],
  options: {
    includeOnly: '^(src|console)/',
    // Imports of types count too.
    tsPreCompilationDeps: true,
    skipAnalysisNotInRules: true,
  },
};
