# shellcheck shell=sh disable=SC2034,SC3067 # bin/dino reads the results; every Linux sh has test -O
# Node hangs if it cannot make its threads, and a shell that cannot fork ends or stalls. So nothing here forks.
# Under a memory limit, Node's start could get the whole job killed.

read_limits() {
  __dino_max_data=unlimited __dino_max_threads=unlimited __dino_max_space=unlimited
  [ ! -r /proc/self/limits ] || while read -r __dino_value __dino_name __dino_2 __dino_3 __dino_value; do
    case $__dino_name in
      data) __dino_max_data=$__dino_3 ;;
      processes) __dino_max_threads=$__dino_2 ;;
      open) __dino_max_files=$__dino_3 ;;
      address) __dino_max_space=$__dino_3 && break ;;
    esac
  done </proc/self/limits
}

# A launcher and a supervisor have up to 32 threads, and want 128 MiB free. Each rank on this host has 6 threads and
# 12 MiB more for a moment, all at once.
count_needs() {
  __dino_needed=${OMPI_COMM_WORLD_LOCAL_SIZE:-${MPI_LOCALNRANKS:-${PALS_LOCAL_SIZE:-${LOCAL_WORLD_SIZE:-${SLURM_STEP_TASKS_PER_NODE-}}}}}
  __dino_needed=${__dino_needed%%[!0-9]*}
  case $__dino_needed in '' | 0*) __dino_needed=0 ;; esac
  __dino_needed_mib=$((128 + 12 * __dino_needed))
  # Other commands run beside no job.
  case ${1-} in run | __hook) ;; *) __dino_needed_mib=0 ;; esac
  __dino_needed=$((32 + 6 * __dino_needed))
}

has_room_under_ulimit() {
  [ "$__dino_max_threads" != unlimited ] || return 0
  # The user's threads are counted only if all of the machine's would leave no room.
  read -r __dino_value __dino_value __dino_value __dino_count __dino_value </proc/loadavg || return 0
  [ $((__dino_max_threads - ${__dino_count#*/})) -lt "$__dino_needed" ] || return 0
  __dino_count=0
  for __dino_value in /proc/[0-9]*/task/*; do [ ! -O "$__dino_value" ] || __dino_count=$((__dino_count + 1)); done
  __dino_cause="ulimit -u is $__dino_max_threads, you have $__dino_count threads, and dino needs $__dino_needed more. Raise that limit."
  [ $((__dino_max_threads - __dino_count)) -ge "$__dino_needed" ]
}

has_room_for_threads() {
  [ -r "$1/pids.max" ] && read -r __dino_value <"$1/pids.max" && [ "$__dino_value" != max ] &&
    read -r __dino_count <"$1/pids.current" || return 0
  __dino_cause="$1/pids.max is $__dino_value, $__dino_count are in use, and dino needs $__dino_needed more. Raise that limit."
  [ $((__dino_value - __dino_count)) -ge "$__dino_needed" ]
}

# has_memory LIMIT USAGE PREFIX DIRECTORY: the files and the prefix in memory.stat differ with the version of cgroups.
has_memory() {
  [ -r "$4/$1" ] && read -r __dino_value <"$4/$1" && [ "$__dino_value" != max ] &&
    read -r __dino_count <"$4/$2" || return 0
  __dino_count=$(((__dino_value - __dino_count) >> 20))
  # The kernel gives up the page cache before it kills.
  [ "$__dino_count" -ge "$__dino_needed_mib" ] || while read -r __dino_2 __dino_3; do
    case $__dino_2 in "$3active_file" | "$3inactive_file") __dino_count=$((__dino_count + (__dino_3 >> 20))) ;; esac
  done <"$4/memory.stat"
  __dino_cause="$4/$1 leaves $__dino_count MiB, and dino wants $__dino_needed_mib. Ask for more memory."
  [ "$__dino_count" -ge "$__dino_needed_mib" ]
}

has_room_in_cgroup() {
  __dino_cgroup=$1
  while [ "$__dino_cgroup" != /sys/fs ]; do
    has_room_for_threads "$__dino_cgroup" && has_memory memory.max memory.current '' "$__dino_cgroup" &&
      has_memory memory.limit_in_bytes memory.usage_in_bytes total_ "$__dino_cgroup" || return 1
    __dino_cgroup=${__dino_cgroup%/*}
  done
}

# Sets __dino_cause if not.
has_room() {
  count_needs "$@"
  has_room_under_ulimit || return 1
  [ ! -r /proc/self/cgroup ] || while IFS=: read -r __dino_value __dino_name __dino_cgroup; do
    case $__dino_name in '' | pids | memory)
      has_room_in_cgroup "/sys/fs/cgroup${__dino_name:+/$__dino_name}${__dino_cgroup%/}" || return 1
      ;;
    esac
  done </proc/self/cgroup
}
