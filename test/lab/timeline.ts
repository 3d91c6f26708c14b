// What a workload's own lines say of its whole run, thread by thread. They come from the kernel, never from dino.
import { mean } from '../../src/util/collections.js';
import { parseSamples, type ThreadsSample } from './samples.js';

/** `local` and `nodes` have an entry for each memory-intensive thread. */
export type Frame = Pick<ThreadsSample, 'seconds' | 'local' | 'nodes' | 'movedMiB'> & { hotOn?: number[] };

type Line = Frame & { process?: number; rank?: number };

/** The processes of `team` each print their own lines. A frame has the latest of each, in the order of their ranks. */
export function framesOf(output: string, processes = 1): Frame[] {
  const latest = new Map<number, Line>();
  return parseSamples<Line>(output).flatMap((line) => {
    latest.set(line.process ?? 0, line);
    if (latest.size < processes) return [];
    const all = [...latest.values()].sort((a, b) => a.rank! - b.rank! || a.process! - b.process!);
    return {
      seconds: Math.max(...all.map(({ seconds }) => seconds)),
      local: all.flatMap(({ local }) => local),
      nodes: all.flatMap(({ nodes }) => nodes),
      movedMiB: Math.max(...all.map(({ movedMiB }) => movedMiB)),
      hotOn: line.hotOn,
    };
  });
}

/** Each thread's locality, averaged over the whole run. */
export const localityByThread = (frames: Frame[]) =>
  frames[0]!.local.map((_, thread) => mean(frames.map(({ local }) => local[thread]!)));

/** Every thread is at least 95% local, and the four nodes have equal numbers of them. */
export const isLocalAndEven = ({ local, nodes }: Frame) =>
  local.every((share) => share >= 0.95) &&
  nodes.every((node) => nodes.filter((other) => other === node).length <= nodes.length / 4);
