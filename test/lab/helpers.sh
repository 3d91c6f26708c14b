# shellcheck shell=bash
# Functions for the scripts that tests run in the guest. They start no process: while a job fills the CPUs, that is slow.

read_mask() {
  local name
  while read -r name REPLY; do [ "$name" = Cpus_allowed_list: ] && return; done <"/proc/$1/status"
}
mask() { read_mask "$1" && echo "$REPLY"; }
has_mask() { read_mask "$1" && [ "$REPLY" = "$2" ]; }
lacks_mask() { ! has_mask "$@"; }
has_lines() { mapfile <"$1" && [ ${#MAPFILE[@]} -ge "$2" ]; }

exec {never_ready}<> <(:)
pause() { read -r -t "$1" -u "$never_ready" || :; }

# Repeats a command until it succeeds, and says so if it never does.
await() {
  local deadline=$((SECONDS + 120))
  until "$@" 2>/dev/null; do
    [ $SECONDS -lt $deadline ] || { echo "timed out: $*"; return 1; }
    pause 0.2
  done
}

await_more_lines() { await has_lines "$1" 0 && await has_lines "$1" $((${#MAPFILE[@]} + $2)); }

# Whether the recording shows that the policy has had measured threads to place, or one that stays for $reason.
has_decided() {
  local decision='"type":"pin"|"type":"stay"[^}]*"reason":"[^ua]'
  [ -z "${reason-}" ] || decision="\"reason\":\"$reason\""
  [[ $(<"$1") =~ $decision ]]
}

# Whether the last lines of a workload all have nine tenths of the hot memory local.
is_local() {
  local remote='"local":.([01][.][0-9]+,)*0[.][0-8]'
  has_lines "$1" 6 && ! [[ ${MAPFILE[*]: -6} =~ $remote ]]
}

looks_in() {
  local line
  REPLY=0
  while read -r line; do [[ $line != '{"type":"interval"'* ]] || ((++REPLY)); done <"$1"
}
has_looks() { looks_in "$1" && [ "$REPLY" -ge "$2" ]; }
await_looks() { looks_in "$1" && await has_looks "$1" $((REPLY + $2)); }

# until_decided FLAG... -- JOB...: runs a job until dino has decided, has had time to act, and $goal holds. It then
# lets it run on for a few more polls.
until_decided() {
  rm -f run.jsonl
  : >samples
  dino run --verbose --record run.jsonl "$@" >>samples &
  await has_decided run.jsonl && await_looks run.jsonl 1 && await "${goal:-true}" samples
  await_looks run.jsonl 3 && await_more_lines samples 2 && await "${goal:-true}" samples
  kill $!
  wait $!
  cat samples
}

# until_planned FLAG...: a dry run of `mix packed`, until it would have moved the memory of two processes.
until_planned() {
  dino run --dry-run "$@" -- mix packed 180 >samples 2>words &
  has_planned() { [[ $(<words) == *'would move 160 MiB'*'would move 160 MiB'* ]]; }
  await has_planned && await_more_lines samples 4
  kill $!
  wait $!
  cat samples words
}
