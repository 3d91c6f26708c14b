#!/bin/bash
# make.sh [NAME...]: traces Debian's programs under valgrind, and rewrites src/tools/simulator/traces. It takes about half an hour.
# It needs: valgrind pkg-config gcc gzip bzip2 xz-utils sqlite3 perl openmpi-bin hpcc lammps gromacs python3-numpy
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir tool
ln -s /usr/libexec/valgrind/* tool/
# shellcheck disable=SC2046 # one word per flag
gcc -O2 -Wall -fno-stack-protector -fno-builtin -fno-pie -DVGA_amd64 -DVGO_linux -DVGP_amd64_linux -DVGPV_amd64_linux_vanilla \
  $(pkg-config --cflags valgrind) -o tool/misses-amd64-linux "$here/tool.c" -static -no-pie -nodefaultlibs -nostartfiles -u _start \
  -Wl,-Ttext-segment="$(pkg-config --variable=valt_load_address valgrind)" $(pkg-config --libs valgrind)
export VALGRIND_LIB=$work/tool

alone() { valgrind -q --tool=misses --windows="${windows:-240}" --log-file="$name.0.log" "$@" >/dev/null; }
# The first rank to fill its windows ends the job, and mpirun calls that a failure.
on_four_ranks() {
  mpirun.openmpi --oversubscribe --mca btl self,vader --mca mpi_yield_when_idle 1 -n 4 \
    valgrind -q --tool=misses --windows=120 --log-file="$name.%q{OMPI_COMM_WORLD_RANK}.log" "$@" >"$name.out" 2>&1 || :
  [ "$(cat "$name".?.log | grep -c '^w')" -ge 400 ] || { tail -n 30 "$name.out" "$name.0.log" && exit 1; }
}
. "$here/programs.sh"

[ $# -gt 0 ] || set -- gzip bzip2 xz sort gcc perl sqlite hpcc hpcc-mpi lammps-mpi lammps-salt-mpi gromacs dgemm sparse
for name; do
  "trace_$name"
  (cd "$here" && npx tsx derive.ts "$name" "$work/$name".?.log)
done
