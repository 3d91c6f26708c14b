export interface Room {
  readonly cores: number;
  readonly cpus: number;
  readonly otherLoad: number;
}

/** Rises from 0 to 1 over the physical cores, to 2 over their siblings, and on as CPUs are shared. */
export function fullness({ cores, cpus }: Pick<Room, 'cores' | 'cpus'>, threads: number): number {
  if (threads < cores) return threads / cores;
  if (threads < cpus) return 1 + (threads - cores) / (cpus - cores);
  return 1 + threads / cpus;
}

/**
 * How many of `threads` each room takes: each goes to the emptiest. Ties go to the larger room, then to the one
 * with more of others' load, which keeps these threads apart, and then to the first.
 */
export function shareSeats(threads: number, rooms: readonly Room[]): number[] {
  const tallies = rooms.map((room) => ({ room, seats: 0, fullness: fullness(room, room.otherLoad) }));
  const largestFirst = tallies.toSorted(
    (a, b) => b.room.cpus - a.room.cpus || b.room.otherLoad - a.room.otherLoad,
  );
  for (let seated = 0; seated < threads; seated++) {
    let emptiest = largestFirst[0]!;
    for (const tally of largestFirst) if (tally.fullness < emptiest.fullness) emptiest = tally;
    emptiest.seats++;
    emptiest.fullness = fullness(emptiest.room, emptiest.room.otherLoad + emptiest.seats);
  }
  return tallies.map((tally) => tally.seats);
}
