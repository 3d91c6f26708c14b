import { UserError } from '../util/errors.js';
import { suggestOrList } from '../util/suggest.js';
import type { Plugin, Policy, PolicyOptions } from './contract.js';

function asPlugin(exported: unknown): Plugin {
  const plugin = exported as Partial<Plugin> | undefined;
  if (typeof plugin?.create !== 'function' || typeof plugin.name !== 'string') {
    throw new Error('its default export must be an object with apiVersion, name and create()');
  }
  if (plugin.apiVersion !== 1) {
    throw new Error(`its apiVersion is ${String(plugin.apiVersion)}, and this dino knows version 1`);
  }
  return plugin as Plugin;
}

/** Flags and variables give every value as text, so it is read as the type of its default. */
function convert(
  name: string,
  value: PolicyOptions[string],
  example: PolicyOptions[string],
): PolicyOptions[string] {
  const text = String(value);
  if (typeof example === 'string') return text;
  if (typeof example === 'number' && text.trim() !== '' && Number.isFinite(Number(text))) return Number(text);
  if (typeof example === 'boolean' && (text === 'true' || text === 'false')) return text === 'true';
  throw new UserError(`the option "${name}" must be a ${typeof example} such as ${example}, not "${text}".`);
}

function withDefaults(plugin: Plugin, given: PolicyOptions): PolicyOptions {
  const options = { ...plugin.options };
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(options, name)) {
      throw new UserError(
        `${plugin.name} has no option "${name}".${suggestOrList(name, Object.keys(options))}`,
      );
    }
    options[name] = convert(name, value, options[name]!);
  }
  return options;
}

/** Throws a UserError for bad options, and any other error for a bad plugin. */
export async function loadPolicy(url: string, options: PolicyOptions): Promise<Policy> {
  const plugin = asPlugin(((await import(url)) as { default?: unknown }).default);
  const policy = plugin.create(withDefaults(plugin, options)) as Partial<Policy> | undefined;
  if (typeof policy?.decide !== 'function')
    throw new Error('its create() must return an object with decide()');
  return policy as Policy;
}
