// A dino policy. This one takes the threads from the hungriest down, and puts each in the domain that has the
// least intensity so far. Try it with: dino run --policy ./my-policy.mjs --dry-run -- ./app

/** @type {import('dino-numa').Plugin} */
export default {
  apiVersion: 1,
  name: 'my-policy',

  // Defaults. Change them with --policy-options move-memory=false
  options: { 'move-memory': true },

  create(options) {
    // State that lasts from one interval to the next goes here.
    return {
      decide({ threads, domains }) {
        const loads = domains.map((domain) => ({ domain, threads: domain.otherLoad, intensity: 0 }));
        const rounds = (load) => Math.floor(load.threads / load.domain.cpus.length);
        const place = (thread, load) => {
          load.threads += 1;
          load.intensity += thread.intensity;
          return { thread: thread.id, domain: load.domain.id, reason: 'least loaded' };
        };

        // Moves are costly, so a thread that has a place keeps it.
        const placements = threads
          .filter((thread) => thread.placed)
          .map((thread) =>
            place(
              thread,
              loads.find((load) => load.domain.id === thread.domain),
            ),
          );

        const newcomers = threads
          .filter((thread) => !thread.placed)
          .sort((a, b) => b.intensity - a.intensity);
        for (const thread of newcomers) {
          const allowed = loads.filter((load) => thread.allowedDomains?.includes(load.domain.id) ?? true);
          // A domain with a free CPU comes before any without.
          allowed.sort((a, b) => rounds(a) - rounds(b) || a.intensity - b.intensity);
          placements.push(place(thread, allowed[0]));
        }
        return { placements, moveMemory: options['move-memory'] };
      },
    };
  },
};
