#!/bin/sh
# system.sh [bench]: installs the Debian packages that the tests (and the lab benchmark) use.
# Where it cannot, it names what is missing; the suites that need it then skip (or fail, under CI).
set -eu

packages='gcc libc6-dev make bzip2 xz-utils cpio busybox-static qemu-system-x86 util-linux procps tmux git
  linux-perf numactl openmpi-bin libopenmpi-dev mpich libmpich-dev hpcc'
# These hold the programs without the services that would start them.
[ "${1-}" != bench ] || packages="$packages apache2-bin apache2-utils libapache2-mod-php8.2 php8.2-mysql
  mariadb-server-core mariadb-client-core"
cache=${XDG_CACHE_HOME:-$HOME/.cache}/dino-lab

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@" 2>/dev/null; fi
}

missing_packages() {
  for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q ' installed$' || printf '%s ' "$package"
  done
}

# unpack PACKAGE NAME. Never installed: the kernel must not become this machine's, nor numad start on it.
unpack() {
  work=$(mktemp -d) && chmod 777 "$work" || return 1
  (cd "$work" && apt-get download -qq "$1" && dpkg -x ./*.deb tree) &&
    mkdir -p "$cache" && rm -rf "$cache/$2.part" && mv "$work/tree" "$cache/$2.part" && mv "$cache/$2.part" "$cache/$2"
  rm -rf "$work"
  [ -d "$cache/$2" ]
}

newest_kernel() {
  apt-cache search --names-only '^linux-image-6\.12\.[0-9]+[^-]*(-[0-9]+)?-amd64-unsigned$' | cut -d' ' -f1 | sort -V | tail -n 1
}

missing=$(missing_packages)
if [ -n "$missing" ] || [ ! -d "$cache/kernel" ]; then
  as_root apt-get update -qq || true
fi
if [ -n "$missing" ]; then
  # shellcheck disable=SC2086 # one word per package
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing ||
    echo "Could not install these Debian packages: $missing
The suites that need them are skipped, each with a message. To run them: sudo apt-get install $missing" >&2
fi
[ -d "$cache/kernel" ] || unpack "$(newest_kernel 2>/dev/null)" kernel 2>/dev/null ||
  echo "Could not fetch Debian's linux-image-6.12.*-amd64-unsigned, so the lab suites are skipped.
To run them, unpack that package with: dpkg -x FILE.deb $cache/kernel" >&2
[ "${1-}" != bench ] || [ -d "$cache/numad" ] || unpack numad numad
