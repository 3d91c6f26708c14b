#!/bin/sh
# system.sh [bench|other-labs]: installs the packages that the tests use, and those of the benchmarks or the other labs.
# Where it cannot, it names what is missing; the suites that need it then skip (or fail, under CI).
set -eu

packages='gcc g++ gfortran libc6-dev make bzip2 xz-utils cpio busybox-static qemu-system-x86 util-linux procps tmux zsh git
  linux-perf strace binutils python3 numactl openmpi-bin libopenmpi-dev mpich libmpich-dev hpcc
  iproute2 openssh-client libwrap0 libmunge2 libhwloc15 libjson-c5 liblua5.1-0 libyaml-0-2 libdbus-1-3
  tcl lua5.3 lua-filesystem lua-json lua-posix lua-term chromium fonts-dejavu-core'
# These hold the programs without the services that would start them.
[ "${1-}" != bench ] || packages="$packages apache2-bin apache2-utils libapache2-mod-php8.2 php8.2-mysql
  mariadb-server-core mariadb-client-core hwloc-nox lammps gromacs sqlite3 time python3-numpy
  libopenblas0-pthread libomp-dev"
[ "${1-}" != other-labs ] || packages="$packages qemu-system-arm gcc-aarch64-linux-gnu libc6-dev-arm64-cross
  gfortran-aarch64-linux-gnu clang"
cache=${XDG_CACHE_HOME:-$HOME/.cache}/dino-lab

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@" 2>/dev/null; fi
}

missing_packages() {
  for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q ' installed$' || printf '%s ' "$package"
  done
}

# unpack NAME PACKAGE... Never installed: the kernel must not become this machine's, nor a daemon start on it.
unpack() {
  tree=$cache/$1
  shift
  work=$(mktemp -d) && chmod 777 "$work" || return 1
  (cd "$work" && apt-get download -qq "$@" && for deb in ./*.deb; do dpkg -x "$deb" tree || exit; done) &&
    mkdir -p "$cache" && rm -rf "$tree.part" && mv "$work/tree" "$tree.part" && mv "$tree.part" "$tree"
  rm -rf "$work"
  [ -d "$tree" ]
}

newest_kernel() {
  apt-cache search --names-only '^linux-image-6\.12\.[0-9]+[^-]*(-[0-9]+)?-amd64-unsigned$' | cut -d' ' -f1 | sort -V | tail -n 1
}

# from_conda NAME PACKAGE: for the launchers that Debian lacks. A prefix cannot be moved, so a mark shows that it is whole.
from_conda() {
  [ -e "$cache/$1/whole" ] && return
  rm -rf "${cache:?}/$1"
  micromamba create -qy -p "$cache/$1" --override-channels -c conda-forge "$2" >/dev/null 2>&1 && : >"$cache/$1/whole" ||
    echo "Could not fetch $2 from conda-forge with micromamba, so its tests are skipped." >&2
}

{ from_conda openmpi5 openmpi=5 && from_conda intel-mpi impi_rt; } &
missing=$(missing_packages)
if [ -n "$missing" ] || [ ! -d "$cache/kernel" ] || [ ! -d "$cache/cluster" ] || [ ! -d "$cache/modules" ]; then
  as_root apt-get update -qq || true
fi
if [ -n "$missing" ]; then
  # shellcheck disable=SC2086 # one word per package
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing ||
    echo "Could not install these Debian packages: $missing
The suites that need them are skipped, each with a message. To run them: sudo apt-get install $missing" >&2
fi
[ -d "$cache/kernel" ] || unpack kernel "$(newest_kernel 2>/dev/null)" 2>/dev/null ||
  echo "Could not fetch Debian's linux-image-6.12.*-amd64-unsigned, so the lab suites are skipped.
To run them, unpack that package with: dpkg -x FILE.deb $cache/kernel" >&2
[ -d "$cache/cluster" ] ||
  unpack cluster slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge openssh-server 2>/dev/null ||
  echo "Could not fetch Debian's SLURM packages, so the suite that needs a cluster is skipped." >&2
# The two module systems cannot be installed side by side.
[ -d "$cache/modules" ] || unpack modules lmod environment-modules 2>/dev/null ||
  echo "Could not fetch Debian's lmod and environment-modules, so the bundle's suite is skipped." >&2
wait
[ "${1-}" != bench ] || [ -d "$cache/numad" ] || unpack numad numad
[ "${1-}" != other-labs ] || sh "$(dirname "$0")/other-labs.sh" ||
  echo "Could not fetch Debian's Linux 6.1 and its packages for arm64, so those labs are skipped." >&2
