import { addTo, minBy, sum } from '../../util/collections.js';
import { fromMask, hasCpu, type CpuMask } from '../../host/topology/cpu-set.js';
import type { MachineDomain } from '../../host/topology/machine.js';

export interface CoreRequest {
  /** The CPUs of the domain that it may use. */
  readonly allowed: CpuMask;
  /** The CPU that it has, or last ran on. */
  readonly cpu: number | undefined;
  readonly intensity: number;
}

/**
 * For `--pin core`: one CPU for each of a domain's threads, every physical core before any sibling. A thread
 * keeps its CPU where that is as good as any. Where threads must share a CPU, neighbours in intensity do, so
 * that the hungry take turns instead of running at once.
 */
export function chooseCpus(
  domain: MachineDomain,
  requests: readonly CoreRequest[],
  othersOn: (cpu: number) => number = () => 0,
): number[] {
  const coreOf = new Map(domain.cores.flatMap((core) => core.map((cpu) => [cpu, core] as const)));
  const onCpu = new Map<number, number>();
  const onCore = new Map<readonly number[], number>();
  const others = new Map(domain.cpus.map((cpu) => [cpu, othersOn(cpu)]));
  for (const [cpu, load] of others) addTo(onCore, coreOf.get(cpu)!, load);
  const threads = requests.length + sum(others.values(), Number);
  const oversubscription = (cpu: number): number =>
    ((onCpu.get(cpu) ?? 0) + others.get(cpu)!) * threads + onCore.get(coreOf.get(cpu)!)!;
  const occupy = (cpu: number): number => {
    addTo(onCpu, cpu, 1);
    addTo(onCore, coreOf.get(cpu)!, 1);
    return cpu;
  };

  // First choose the CPUs, one for each thread, preferring those where the threads already run.
  const wanted = new Map<number, number>();
  for (const { cpu } of requests) if (cpu !== undefined) addTo(wanted, cpu, 1);
  const isWanted = (cpu: number): boolean => (wanted.get(cpu) ?? 0) > (onCpu.get(cpu) ?? 0);
  const narrowestFirst = requests.map(({ allowed }) => fromMask(allowed)).sort((a, b) => a.length - b.length);
  for (const cpus of narrowestFirst)
    occupy(minBy(cpus, (cpu) => oversubscription(cpu) - (isWanted(cpu) ? 0.5 : 0))!);

  const seatsLeft = new Map(onCpu);
  const take = (request: CoreRequest, cpu: number | undefined): number | undefined => {
    if (cpu === undefined || !seatsLeft.get(cpu) || !hasCpu(request.allowed, cpu)) return undefined;
    addTo(seatsLeft, cpu, -1);
    return cpu;
  };
  const chosen = new Map(requests.map((request) => [request, take(request, request.cpu)]));
  for (const request of requests.toSorted((a, b) => b.intensity - a.intensity)) {
    if (chosen.get(request) !== undefined) continue;
    const cpus = fromMask(request.allowed);
    chosen.set(
      request,
      take(
        request,
        cpus.find((cpu) => seatsLeft.get(cpu)),
      ) ?? minBy(cpus, oversubscription),
    );
  }
  return requests.map((request) => chosen.get(request)!);
}
