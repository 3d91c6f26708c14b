# shellcheck shell=bash
# Functions for the scripts that tests run in the guest.

mask() { sed -n 's/^Cpus_allowed_list:\t//p' "/proc/$1/status"; }
has_mask() { [ "$(mask "$1")" = "$2" ]; }
lacks_mask() { ! has_mask "$@"; }
has_lines() { [ "$(wc -l <"$1")" -ge "$2" ]; }

# The nodes that hold a process's largest mapping, as "N0 N2".
nodes() {
  awk '{ for (i = 1; i <= NF; i++) if ($i ~ /^anon=/ && substr($i, 6) + 0 > most) { most = substr($i, 6) + 0; line = $0 } } END { print line }' \
    "/proc/$1/numa_maps" | grep -o ' N[0-9]*' | xargs
}
has_nodes() { [ "$(nodes "$1")" = "$2" ]; }

# Repeats a command until it succeeds, and says so if it never does.
await() {
  local deadline=$((SECONDS + 60))
  until "$@" 2>/dev/null; do
    [ $SECONDS -lt $deadline ] || { echo "timed out: $*"; return 1; }
    sleep 0.2
  done
}

# One line for each process: its CPUs and the nodes of its memory.
places() { for pid; do echo "$(mask "$pid") $(nodes "$pid")"; done | sort; }
has_places() { [ "$(places "${@:2}" | paste -sd'|')" = "$1" ]; }
