import diMigrate from '../../plugins/di-migrate/index.js';
import diPlain from '../../plugins/di-plain/index.js';
import dino from '../../plugins/dino/index.js';
import traffic from '../../plugins/traffic/index.js';
import type { Plugin } from '../../src/index.js';
import type { Decider } from '../../src/policy/decider.js';
import { validatePlan } from '../../src/policy/validate.js';

export const PLUGINS = { dino, 'di-plain': diPlain, 'di-migrate': diMigrate, traffic };

/** A plugin from its source, as the supervisor takes one. */
export function deciderOf(plugin: Plugin): Decider {
  const policy = plugin.create({});
  return {
    loaded: Promise.resolve(),
    isBuiltIn: true,
    decide: async (snapshot) => validatePlan(policy.decide(snapshot), snapshot),
    close: () => {},
  };
}
