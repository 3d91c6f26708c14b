// Numbers processes and threads in order of creation, which unlike an id is the same in every run of a job.
import type { JobProcess, JobThread } from '../../host/job.js';
import { groupBy } from '../../util/collections.js';

/** Ids rise until they start again from the bottom, at this at the latest. */
const MOST_IDS = 2 ** 22;
/** No job's living processes were started so far apart, unless the ids have started again between them. */
const WIDEST_SPAN = 2 ** 14;

/** Each process's place among the living ones of its name, and each thread's among those of its process. */
export function creationOrders(threads: readonly JobThread[]): Map<JobProcess | JobThread, number> {
  const orders = new Map<JobProcess | JobThread, number>();
  const enter = (members: (JobProcess | JobThread)[], first: number): void => {
    const after = ({ id }: { id: number }): number => (id - first + MOST_IDS) % MOST_IDS;
    members.sort((a, b) => after(a) - after(b)).forEach((member, order) => orders.set(member, order));
  };
  const byProcess = groupBy(threads, ({ process }) => process);
  for (const [{ id }, own] of byProcess) enter(own, id);
  for (const alike of groupBy(byProcess.keys(), ({ name }) => name).values())
    enter(alike, alike[0]!.id - WIDEST_SPAN);
  return orders;
}
