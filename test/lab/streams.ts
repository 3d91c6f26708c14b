/** Runs one stream for each node given, with its memory there, until their places are as expected. */
export const streams = (nodes: (number | undefined)[], expected: string, { before = '', then = '' } = {}) => `
  : >pids; rm -f run.jsonl
  ${before} dino run --record run.jsonl -- sh -c '${nodes.map((node) => `stream 48 ${node ?? ''} &`).join(' ')} wait' >>pids &
  await has_lines pids ${nodes.length}
  places --await '${expected}' $(<pids) && echo as expected
  ${then}
  places $(<pids); kill $(<pids); wait`;

export const EXPECTED = /^as expected$/m;

/** A job that takes its memory in steps, as fast as it can, and ends once the supervisor has. */
export const FILL_360_MIB = `bash -c 'for step in {1..6}; do read -r pid < <(stream 60); pids+=" $pid"; done
  for try in {1..100}; do pgrep -f "^dino supervisor" >/dev/null || break; sleep 0.2; done; kill -USR2 $pids'`;
