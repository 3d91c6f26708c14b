#!/bin/sh
# Installs the Debian packages that the tests use and unpacks the lab's kernel.
# Where it cannot, it names what is missing; the suites that need it then skip (or fail, under CI).
set -eu

packages='gcc libc6-dev make bzip2 xz-utils cpio busybox-static qemu-system-x86 util-linux procps tmux git linux-perf
  numactl openmpi-bin libopenmpi-dev mpich libmpich-dev hpcc'
kernel_dir=${XDG_CACHE_HOME:-$HOME/.cache}/dino-lab/kernel

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@" 2>/dev/null; fi
}

missing_packages() {
  for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q ' installed$' || printf '%s ' "$package"
  done
}

# Unpacked, never installed: it must not become this machine's kernel.
fetch_kernel() {
  image=$(apt-cache search --names-only '^linux-image-6\.12\.[0-9]+[^-]*(-[0-9]+)?-amd64-unsigned$' |
    cut -d' ' -f1 | sort -V | tail -n 1)
  [ -n "$image" ] || return 1
  work=$(mktemp -d) && chmod 777 "$work" || return 1
  (cd "$work" && apt-get download -qq "$image" && dpkg -x ./*.deb kernel) &&
    mkdir -p "${kernel_dir%/*}" && mv "$work/kernel" "$kernel_dir.part" && mv "$kernel_dir.part" "$kernel_dir"
  rm -rf "$work"
  [ -d "$kernel_dir" ]
}

missing=$(missing_packages)
if [ -n "$missing" ] || [ ! -d "$kernel_dir" ]; then
  as_root apt-get update -qq || true
fi
if [ -n "$missing" ]; then
  # shellcheck disable=SC2086 # one word per package
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing ||
    echo "Could not install these Debian packages: $missing
The suites that need them are skipped, each with a message. To run them: sudo apt-get install $missing" >&2
fi
[ -d "$kernel_dir" ] || fetch_kernel 2>/dev/null ||
  echo "Could not fetch Debian's linux-image-6.12.*-amd64-unsigned, so the lab suites are skipped.
To run them, unpack that package with: dpkg -x FILE.deb $kernel_dir" >&2
