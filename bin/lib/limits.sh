# shellcheck shell=sh disable=SC2034,SC3067 # bin/dino reads the results; every Linux sh has test -O
# Node hangs if it cannot make its threads, and a shell that cannot fork ends or stalls. So nothing here forks.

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

# A launcher and a supervisor have up to 32 threads. Each rank on this host has 6 more for a moment, all at once.
count_needed_threads() {
  __dino_needed=${OMPI_COMM_WORLD_LOCAL_SIZE:-${MPI_LOCALNRANKS:-${PALS_LOCAL_SIZE:-${LOCAL_WORLD_SIZE:-${SLURM_STEP_TASKS_PER_NODE-}}}}}
  __dino_needed=${__dino_needed%%[!0-9]*}
  case $__dino_needed in '' | 0*) __dino_needed=0 ;; esac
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

has_room_in_cgroup() {
  __dino_cgroup=$1
  while [ "$__dino_cgroup" != /sys/fs ]; do
    if [ -r "$__dino_cgroup/pids.max" ] && read -r __dino_value <"$__dino_cgroup/pids.max" &&
      [ "$__dino_value" != max ] && read -r __dino_count <"$__dino_cgroup/pids.current"; then
      __dino_cause="$__dino_cgroup/pids.max is $__dino_value, $__dino_count are in use, and dino needs $__dino_needed more. Raise that limit."
      [ $((__dino_value - __dino_count)) -ge "$__dino_needed" ] || return 1
    fi
    __dino_cgroup=${__dino_cgroup%/*}
  done
}

# Sets __dino_cause if not.
has_room_for_threads() {
  count_needed_threads
  has_room_under_ulimit || return 1
  [ ! -r /proc/self/cgroup ] || while IFS=: read -r __dino_value __dino_name __dino_cgroup; do
    case $__dino_name in '' | pids)
      has_room_in_cgroup "/sys/fs/cgroup${__dino_name:+/pids}${__dino_cgroup%/}" || return 1
      ;;
    esac
  done </proc/self/cgroup
}
