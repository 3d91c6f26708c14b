# shellcheck shell=sh disable=SC2154,SC3013,SC3045 # bin/dino sets the variables; every Linux sh has these tests and limits
# Finds a Node that can run dino here. An exec cannot be taken back, so before a job a preflight check runs.

# Long enough for a loaded shared file system to deliver Node.
__dino_patience=20
__dino_newline='
'

become_node() {
  __dino_count=0
  for __dino_value in $__dino_saved; do
    export "__dino_saved_$__dino_count=$__dino_value"
    __dino_count=$((__dino_count + 1))
  done
  export __dino_blocked __dino_ignored __dino_open __dino_max_files __dino_as_srun

  # These are meant for the job.
  unset NODE_OPTIONS NODE_CHANNEL_FD NODE_UNIQUE_ID NODE_DEBUG NODE_DEBUG_NATIVE NODE_V8_COVERAGE NODE_COMPILE_CACHE \
    NODE_EXTRA_CA_CERTS NODE_ICU_DATA NODE_PENDING_DEPRECATION NODE_PRESERVE_SYMLINKS NODE_REDIRECT_WARNINGS \
    UV_THREADPOOL_SIZE OPENSSL_CONF LD_PRELOAD LD_AUDIT LD_DEBUG GLIBC_TUNABLES DEBUG
  [ -n "$__dino_libraries" ] || unset LD_LIBRARY_PATH

  # A supervisor inherits these. They keep its heap small, its threads few, its compiler's work light, and its
  # collector off the job's other CPUs.
  __dino_flags='--max-old-space-size=256 --max-semi-space-size=4 --v8-pool-size=1 --no-allocation-site-pretenuring --no-turbo-inlining --no-sparkplug --liftoff-only --single-threaded-gc'
  case ${1-} in run | attach | __hook | __compile) ;; *) __dino_flags= ;; esac

  # Until dino takes SIGUSR1 over, that signal starts Node's inspector: give it an address that it cannot listen on.
  # shellcheck disable=SC2086 # one word per flag
  exec $__dino_timeout "$__dino_node" '--inspect-port=[100::]:0' $__dino_flags -- "$__dino_main" "$@"
}

with_timeout() {
  for __dino_value in /usr/bin/timeout /bin/timeout; do
    [ ! -x "$__dino_value" ] || __dino_timeout="$__dino_value -s KILL $__dino_patience"
  done
}

ask_version() {
  with_timeout
  unset NODE_OPTIONS LD_PRELOAD LD_AUDIT LD_DEBUG
  [ -n "$__dino_libraries" ] || unset LD_LIBRARY_PATH
  exec $__dino_timeout "$__dino_node" --version
}

# src/launch/preflight.ts says "ready". The limits leave a margin for the rest of dino.
preflight() {
  with_timeout
  ulimit -c 0
  [ "$__dino_max_space" = unlimited ] || ulimit -Sv $((__dino_max_space * 3 / 4096))
  [ "$__dino_max_data" = unlimited ] || ulimit -Sd $((__dino_max_data * 3 / 4096))
  __dino_main=$__dino_root/dist/preflight.cjs
  become_node "$@"
}

# explain STATUS: makes one line of __dino_report.
explain() {
  # The preflight check marks with an @ what it means if the next step is its last. A shell may add how it died.
  case $1:$__dino_report in 137:*"$__dino_newline@"* | 159:*"$__dino_newline@"*)
    __dino_report=${__dino_report##*"$__dino_newline@"}
    __dino_report="does not run dino here: ${__dino_report%%"$__dino_newline"*}" && return
    ;;
  esac
  case $__dino_report in *rror*)
    __dino_value=${__dino_report%%rror*}
    __dino_report=${__dino_value##*"$__dino_newline"}rror${__dino_report#*rror}
    ;;
  esac
  __dino_report=${__dino_report#"$__dino_newline"}
  __dino_report=${__dino_report%%"$__dino_newline"*}
  [ "$1" != 137 ] || __dino_report="killed, or no answer in $__dino_patience s"
  [ "$1" != 159 ] || __dino_report='a seccomp filter killed it'
  __dino_report="does not run dino here (${__dino_report:-status $1})."
  [ "$__dino_max_space" = unlimited ] || __dino_report="$__dino_report Raise ulimit -v."
  [ "$__dino_max_data" = unlimited ] || __dino_report="$__dino_report Raise ulimit -d."
}

# Whether __dino_node works. If not, __dino_report says why.
try_node() {
  # The Node that dino was installed with is new enough. A preflight check shows all else that this would.
  case ${1-}:$__dino_node in run:"$__dino_root/dist/node") ;; *)
    __dino_report=$(ask_version 2>&1) || { explain $? && return 1; }
    case $__dino_report in
      v20.19.* | v20.[2-9][0-9].* | v2[1-9].* | v[3-9][0-9].*) ;;
      *) __dino_report="is ${__dino_report%%"$__dino_newline"*}, and dino needs 20.19 or later." && return 1 ;;
    esac
    ;;
  esac
  [ "${1-}" = run ] || return 0
  __dino_report=$(preflight "$@" 2>&1)
  set -- $?
  [ "${__dino_report##*"$__dino_newline"}" = ready ] || { explain "$1" && return 1; }
}

# Sets __dino_node, or else __dino_cause. The Node that dino was installed with comes first, and then each on PATH.
choose_node() {
  __dino_node=$__dino_root/dist/node __dino_rest=${PATH-}:/usr/bin: __dino_tried='' __dino_cause='' __dino_timeout=''
  while :; do
    if [ -x "$__dino_node" ] && [ -f "$__dino_node" ] && ! [ "$__dino_node" -ef "$__dino_tried" ]; then
      __dino_tried=$__dino_node
      # A Node from a module may need that module's libraries.
      for __dino_libraries in '' ${LD_LIBRARY_PATH:+yes}; do
        try_node "$@" </dev/null 2>/dev/null && return 0
        __dino_cause=${__dino_cause:-$__dino_node $__dino_report}
        case $__dino_report in *'no answer'*) break ;; esac
      done
    fi
    [ -n "$__dino_rest" ] || break
    case $__dino_rest in /*) __dino_node=${__dino_rest%%:*}/node ;; esac
    __dino_rest=${__dino_rest#*:}
  done
  __dino_cause=${__dino_cause:-"there is no node on PATH. Install Node.js 20.19 or later, or use dino's bundle, which has its own."}
  return 1
}
