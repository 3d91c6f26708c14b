import type { ClassRules } from './contract.js';

/** From the hungriest down. */
export const CLASSES = ['super-devil', 'devil', 'turtle'] as const;
export type ThreadClass = (typeof CLASSES)[number];

export function classOf(intensity: number, rules: Pick<ClassRules, 'devil' | 'superDevil'>): ThreadClass {
  if (intensity > rules.superDevil) return 'super-devil';
  return intensity >= rules.devil ? 'devil' : 'turtle';
}
