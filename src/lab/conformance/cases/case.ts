import type { Stage } from '../stage.js';
import type { Run, StepList } from '../verdicts.js';

/** A test case of TS 36.579. Its steps keep the specification's numbers; void ones are left out. */
export interface Case {
  /** Its clause. */
  readonly id: string;
  /** A word for the command line. */
  readonly name: string;
  readonly title: string;
  readonly steps: StepList;
  run(run: Run, stage: Stage): Promise<void>;
}
