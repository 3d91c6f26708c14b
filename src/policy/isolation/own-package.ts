// Lets a plugin import 'dino-numa' wherever its file lies.
import module from 'node:module';
import { packageFile } from '../../util/paths.js';

const NAME = 'dino-numa';

type Resolve = (
  specifier: string,
  context: unknown,
  next: (specifier: string, context: unknown) => unknown,
) => unknown;

/** For this thread's imports from now on. A copy that the plugin's own project has installed comes first. */
export function offerOwnPackage(): void {
  const url = packageFile('dist/index.js').href;
  const { registerHooks } = module as { registerHooks?: (hooks: { resolve: Resolve }) => void };
  const resolve: Resolve = (specifier, context, next) => {
    try {
      return next(specifier, context);
    } catch (error) {
      if (specifier === NAME) return { url, shortCircuit: true };
      throw error;
    }
  };
  if (registerHooks) return registerHooks({ resolve });
  // Before Node 22.15, a hook has to be a module of its own.
  const hook = `export const resolve = (specifier, context, next) => next(specifier, context).catch((error) => {
    if (specifier === '${NAME}') return { url: ${JSON.stringify(url)}, shortCircuit: true };
    throw error;
  });`;
  module.register(`data:text/javascript,${encodeURIComponent(hook)}`);
}
