import { readText } from './files.js';
import { hasSeccompFilter } from './seccomp.js';

/** Why something cannot be used here, and what would change that. */
export interface Obstacle {
  readonly cause: string;
  readonly remedy?: string;
}

export const explain = (obstacle: Obstacle | undefined): string | undefined =>
  obstacle && (obstacle.remedy ? `${obstacle.cause}; ${obstacle.remedy}` : obstacle.cause);

/** For a system call that fails even on dino's own process. */
export function blockedCall(name: string, code: string | undefined): Obstacle {
  if (hasSeccompFilter()) {
    return {
      cause: `a seccomp filter blocks ${name}`,
      remedy:
        "allow it in the container's profile or the service's SystemCallFilter, or use: docker run --security-opt seccomp=unconfined",
    };
  }
  return code === 'ENOSYS'
    ? { cause: `this kernel has no ${name}` }
    : {
        cause: `${name} fails with ${code}`,
        remedy: 'ask the administrator which security policy denies it',
      };
}

/** For perf_event_open failing on dino's own thread. `paranoia` is the highest setting that allows the event. */
export function perfFailure(code: string | undefined, paranoia = 2): Obstacle {
  if (code === 'EACCES' && Number(readText('/proc/sys/kernel/perf_event_paranoid')) > paranoia) {
    return {
      cause: 'perf events are forbidden',
      remedy: `allow them with: sudo sysctl kernel.perf_event_paranoid=${paranoia}`,
    };
  }
  if (['ENOENT', 'ENOTSUP', 'ENODEV'].includes(code ?? '')) {
    return { cause: 'this machine does not offer the events, as in most virtual machines' };
  }
  if (['EINVAL', 'ENODATA', 'E2BIG'].includes(code ?? ''))
    return { cause: `the kernel rejects the events (${code})` };
  if (code === 'EMFILE')
    return { cause: 'there are no descriptors left', remedy: 'raise the limit: ulimit -n' };
  return blockedCall('perf_event_open', code);
}
