import type { Ending } from '../../host/job.js';
import type { LineOf } from './format.js';

export const endingFields = (ending: Ending | undefined): Pick<LineOf<'end'>, 'exitCode' | 'signal'> =>
  ending && 'code' in ending ? { exitCode: ending.code } : { ...ending };
