export interface Room {
  readonly cores: number;
  readonly cpus: number;
  readonly otherLoad: number;
}

/** Rises from 0 to 1 over the physical cores, to 2 over their siblings, and on as CPUs are shared. */
function fullness({ cores, cpus }: Room, threads: number): number {
  if (threads < cores) return threads / cores;
  if (threads < cpus) return 1 + (threads - cores) / (cpus - cores);
  return 1 + threads / cpus;
}

/** How many of `threads` each room takes: each goes to the emptiest, ties to the larger and then the first. */
export function shareSeats(threads: number, rooms: readonly Room[]): number[] {
  const tallies = rooms.map((room) => ({ room, seats: 0, fullness: fullness(room, room.otherLoad) }));
  const largestFirst = tallies.toSorted((a, b) => b.room.cpus - a.room.cpus);
  for (let seated = 0; seated < threads; seated++) {
    let emptiest = largestFirst[0]!;
    for (const tally of largestFirst) if (tally.fullness < emptiest.fullness) emptiest = tally;
    emptiest.seats++;
    emptiest.fullness = fullness(emptiest.room, emptiest.room.otherLoad + emptiest.seats);
  }
  return tallies.map((tally) => tally.seats);
}
