// What a real kernel does to a job by itself, for the fake host. Both act once a second.
import { sum } from '../../src/util/collections.js';
import { seededRandom } from '../../src/util/random.js';
import type { FakeHost, FakeThread } from './fake-host.js';
import { ALL, type Uses } from './jobs.js';

const BLOCK_PAGES = 512;
/** Of the blocks in use, in each second. */
const DRAGGED_SHARE = 0.15;

async function everySecond(host: FakeHost, act: () => void) {
  // Apart from the supervisor's polls.
  await host.sleep(0.6);
  for (; ; await host.sleep(1)) act();
}

/** The kernel's balancing: a block that is in use goes to the node of whichever of its users touches it first. */
export function addBalancer(host: FakeHost, uses: Uses = ALL, seed = 1) {
  const random = seededRandom(seed);
  const log = { movedBytes: 0 };
  host.kernelBalances = true;
  void everySecond(host, () => {
    const busy = host.alive.filter(({ load }) => load > 0);
    for (const area of new Set(busy.flatMap(uses))) {
      if (area.hasUserPolicy || area.pinned || area.isShared || area.kind === 'hugetlb') continue;
      const users = busy.filter((thread) => uses(thread).includes(area));
      for (let page = 0; page < area.use * area.pages.length; page += BLOCK_PAGES) {
        const node = host.nodeOf(users[Math.floor(random() * users.length)]!);
        const hasRoom = host.memory.spareBytes(node) >= BLOCK_PAGES * 4096;
        if (random() > DRAGGED_SHARE || area.pages[page] === node || !hasRoom) continue;
        area.pages.fill(node, page, page + BLOCK_PAGES);
        log.movedBytes += BLOCK_PAGES * 4096;
      }
    }
  });
  return log;
}

/** Now and then a thread goes to any CPU of its mask, and changes places with the thread there if that one's mask allows. */
export function addWandering(host: FakeHost, { seed = 1, perSecond = 0.05, untilSeconds = Infinity } = {}) {
  const random = seededRandom(seed);
  const cpus = [...host.current.domainOfCpu.keys()];
  const allows = ({ mask }: FakeThread, cpu: number) => ((mask >> BigInt(cpu)) & 1n) === 1n;
  void everySecond(host, () => {
    for (const thread of host.now() < untilSeconds ? host.alive : []) {
      const cpu = cpus[Math.floor(random() * cpus.length)]!;
      const there = host.alive.filter((other) => other.cpu === cpu && other.load > 0);
      if (random() > perSecond || !allows(thread, cpu)) continue;
      if (sum(there, (other) => (allows(other, thread.cpu) ? 1 : Infinity)) > 1) continue;
      for (const other of there) other.cpu = thread.cpu;
      thread.cpu = cpu;
    }
  });
}
