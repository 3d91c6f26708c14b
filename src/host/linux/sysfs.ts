import { join } from 'node:path';
import { minBy } from '../../util/collections.js';
import { UserError } from '../../util/errors.js';
import { parseBitmap, parseList } from '../topology/cpu-set.js';
import type { Cache, NumaNode, Topology } from '../topology/topology.js';
import { numberedEntries, readText } from './files.js';

const NODES = 'sys/devices/system/node';
const CPUS = 'sys/devices/system/cpu';

function readList(path: string): number[] | undefined {
  const text = readText(path);
  return text === undefined ? undefined : parseList(text);
}

/** Old kernels have only the bitmap, and some captures only the list. */
const readCpus = (dir: string, list: string, bitmap: string): number[] | undefined =>
  readList(join(dir, list)) ?? parseBitmap(readText(join(dir, bitmap)) ?? '');

export function readOnlineCpus(dir = join('/', CPUS)): number[] {
  const present = numberedEntries(dir, 'cpu');
  const listed = readList(join(dir, 'online'));
  if (present.length === 0) return listed ?? [];
  const online = new Set(listed?.length ? listed : present);
  return present.filter((cpu) => online.has(cpu) && readText(join(dir, `cpu${cpu}/online`)) !== '0');
}

/** Looks up the lines of a node's meminfo, in bytes. */
export function readNodeMemory(root: string, node: number): (name: string) => number | undefined {
  const text = readText(join(root, NODES, `node${node}/meminfo`)) ?? '';
  const lines = new Map(
    [...text.matchAll(/(\S+):\s*(\d+) kB/g)].map(([, name, size]) => [name, Number(size) * 1024]),
  );
  return (name) => lines.get(name);
}

function readNodes(root: string, cpus: readonly number[]): NumaNode[] {
  const dir = join(root, NODES);
  const ids = numberedEntries(dir, 'node');
  const withMemory = readList(join(dir, 'has_memory'));
  const online = new Set(cpus);
  return ids.map((id) => {
    const nodeDir = join(dir, `node${id}`);
    const members = readCpus(nodeDir, 'cpulist', 'cpumap') ?? numberedEntries(nodeDir, 'cpu');
    // One column for each node that exists, whatever its id.
    const row = readText(join(nodeDir, 'distance'))?.split(/\s+/).map(Number) ?? [];
    return {
      id,
      cpus: members.filter((cpu) => online.has(cpu)),
      memoryBytes: readNodeMemory(root, id)('MemTotal') ?? (withMemory?.includes(id) === false ? 0 : null),
      distances:
        row.length === ids.length ? Object.fromEntries(ids.map((to, column) => [to, row[column]!])) : {},
    };
  });
}

function parseSize(text: string | undefined): number | null {
  const size = /^(\d+)\s*([KMG]?)/i.exec(text ?? '');
  return size ? Number(size[1]) * 1024 ** (size[2] ? 'KMG'.indexOf(size[2].toUpperCase()) + 1 : 0) : null;
}

function readLastCache(cpuDir: string): Cache | undefined {
  const caches = numberedEntries(join(cpuDir, 'cache'), 'index')
    .map((index) => join(cpuDir, `cache/index${index}`))
    .filter((dir) => readText(join(dir, 'type')) !== 'Instruction')
    .map((dir) => ({ dir, level: Number(readText(join(dir, 'level')) ?? 0) }));
  const last = minBy(caches, (cache) => -cache.level);
  const cpus = last && readCpus(last.dir, 'shared_cpu_list', 'shared_cpu_map');
  if (!cpus) return undefined;
  const sizeOf = (dir: string): number | null => parseSize(readText(join(dir, 'size')));
  const inner = caches.find(({ level }) => level === 2 && last.level > 2);
  // Several small cores may share one.
  const cores =
    inner &&
    (readCpus(inner.dir, 'shared_cpu_list', 'shared_cpu_map')?.length || 1) /
      (readCore(cpuDir).cpus.length || 1);
  const innerBytes = inner && Math.round((sizeOf(inner.dir) ?? 0) / Math.max(1, cores!));
  return { level: last.level, cpus, bytes: sizeOf(last.dir), ...(innerBytes ? { innerBytes } : {}) };
}

function readCore(cpuDir: string): { cpus: number[] } {
  const dir = join(cpuDir, 'topology');
  return {
    cpus:
      readCpus(dir, 'thread_siblings_list', 'thread_siblings') ??
      readCpus(dir, 'core_cpus_list', 'core_cpus') ??
      [],
  };
}

function readPackage(cpuDir: string): { cpus: number[] } | undefined {
  const cpus = readCpus(join(cpuDir, 'topology'), 'core_siblings_list', 'core_siblings');
  return cpus && { cpus };
}

/** Reads each group once, from its first CPU. No CPU ends up in two groups, or in one while offline. */
function readGroups<T extends { cpus: readonly number[] }>(
  dir: string,
  cpus: readonly number[],
  readGroup: (cpuDir: string) => T | undefined,
): T[] {
  const groups: T[] = [];
  const unassigned = new Set(cpus);
  for (const cpu of unassigned) {
    const group = readGroup(join(dir, `cpu${cpu}`));
    if (!group) continue;
    const members = [cpu, ...group.cpus].filter((member) => unassigned.delete(member));
    groups.push({ ...group, cpus: members.sort((a, b) => a - b) });
  }
  return groups;
}

export const hasSeveralNodes = (): boolean => (readList(join('/', NODES, 'has_cpu'))?.length ?? 1) > 1;

/** `root` stands for `/`, so that a captured machine reads like the real one. */
export function readTopology(root = '/'): Topology {
  const dir = join(root, CPUS);
  const cpus = readOnlineCpus(dir);
  return {
    cpus,
    nodes: readNodes(root, cpus),
    cores: readGroups(dir, cpus, readCore).map((core) => core.cpus),
    packages: readGroups(dir, cpus, readPackage).map((socket) => socket.cpus),
    caches: readGroups(dir, cpus, readLastCache),
  };
}

/** For a command, which must say why there is nothing to work with. */
export function requireTopology(sysroot: string | undefined): Topology {
  const topology = readTopology(sysroot);
  if (topology.cpus.length > 0) return topology;
  const remedy =
    sysroot === undefined ? 'Mount sysfs on /sys.' : 'Give --sysroot the directory that holds "sys".';
  throw new UserError(`There are no CPUs under ${sysroot ?? ''}/${CPUS}. ${remedy}`);
}
