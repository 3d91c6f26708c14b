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
