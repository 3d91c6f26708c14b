import { existsSync, readdirSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { Quota } from '../host.js';
import { parseList } from '../topology/cpu-set.js';
import type { Allocation } from '../topology/topology.js';
import { tolerate } from '../../util/errors.js';
import { readText } from './files.js';
import { idsIn } from './procfs.js';

/** The lines of /proc/PID/cgroup. Version 2 has no controllers on its line. */
function parseMemberships(text: string): { controllers: string[]; path: string }[] {
  return [...text.matchAll(/^\d+:([^:]*):(.*)$/gm)].map(([, controllers, path]) => ({
    controllers: controllers!.split(',').filter(Boolean),
    path: path!,
  }));
}

type Controller = 'cpu' | 'cpuset' | 'memory';

/** The directory of a process's cgroup: in version 1's hierarchy of that controller, or else in version 2's. */
export function findCgroupDirectory(
  controller: Controller,
  memberships: string,
  mountinfo: string,
): string | undefined {
  const lines = parseMemberships(memberships);
  const old = lines.find(({ controllers }) => controllers.includes(controller));
  const path = (old ?? lines.find(({ controllers }) => controllers.length === 0))?.path;
  if (path === undefined) return undefined;
  for (const [, root, point, type, options] of mountinfo.matchAll(
    /^\S+ \S+ \S+ (\S+) (\S+) .* - (\S+) \S+ (\S+)$/gm,
  )) {
    const isWanted = old ? type === 'cgroup' && options!.split(',').includes(controller) : type === 'cgroup2';
    if (isWanted && !relative(root!, path).startsWith('..')) return join(point!, relative(root!, path));
  }
  return undefined;
}

let mountinfo: string | undefined;

export const readMemberships = (pid: number): string => readText(`/proc/${pid}/cgroup`) ?? '';

const directoryOf = (controller: Controller, pid: number): string | undefined =>
  findCgroupDirectory(
    controller,
    readMemberships(pid),
    (mountinfo ??= readText('/proc/self/mountinfo') ?? ''),
  );

export const cpusetDirectoryOf = (pid: number): string | undefined => directoryOf('cpuset', pid);
export const ownMemoryCgroup = (): string | undefined => directoryOf('memory', process.pid);

const isCgroup = (directory: string): boolean => existsSync(join(directory, 'cgroup.procs'));

/** Takes a directory, or a path as /proc/PID/cgroup shows it. */
export const findCgroup = (path: string): string | undefined =>
  [resolve(path), resolve('/sys/fs/cgroup', `./${path}`)].find(isCgroup);

/** A cgroup and its ancestors. Empty once it has been removed. */
export const cgroupsFrom = (directory: string): string[] =>
  directory !== '/' && isCgroup(directory) ? [directory, ...cgroupsFrom(dirname(directory))] : [];

/** Undefined if there is no cpuset controller, or the cgroup has gone. */
export function readCpuset(directory: string): Required<Allocation> | undefined {
  for (const cgroup of cgroupsFrom(directory)) {
    const [cpus, memoryNodes] = ['cpus', 'mems'].map((what) => {
      const list =
        readText(join(cgroup, `cpuset.${what}.effective`)) ??
        readText(join(cgroup, `cpuset.effective_${what}`));
      return list ? parseList(list) : undefined;
    });
    if (cpus && memoryNodes) return { cpus, memoryNodes };
  }
  return undefined;
}

/** Of the nearest cgroup that has one. Version 1 has other files, and counts in nanoseconds. */
export function readQuota(pid: number): Quota | undefined {
  for (const cgroup of cgroupsFrom(directoryOf('cpu', pid) ?? '/')) {
    const read = (name: string): string | undefined => readText(join(cgroup, name));
    const [quota, period] = read('cpu.max')?.split(' ') ?? [
      read('cpu.cfs_quota_us'),
      read('cpu.cfs_period_us'),
    ];
    const cpus = Number(quota) / Number(period);
    if (!(cpus > 0)) continue;
    const [, unit, amount] = /^throttled_(usec|time) (\d+)/m.exec(read('cpu.stat') ?? '') ?? [];
    return { cpus, throttledSeconds: Number(amount ?? 0) / (unit === 'time' ? 1e9 : 1e6) };
  }
  return undefined;
}

/** The processes of a cgroup and of those below it. */
export function processesUnder(directory: string): number[] {
  const own = idsIn(readText(join(directory, 'cgroup.procs')));
  try {
    const children = readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    return [...own, ...children.flatMap(({ name }) => processesUnder(join(directory, name)))];
  } catch (error) {
    return tolerate(`list the cgroup ${directory}`, error) ?? own;
  }
}
