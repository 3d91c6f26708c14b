#!/bin/busybox sh
# The guest's first process: mounts the host's root read-only under a tmpfs overlay and switches to it.
/bin/busybox --install -s /bin
for module in /modules/*.ko; do insmod "$module"; done

mkdir /host /scratch /guest
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose,ro host /host
mount -t tmpfs scratch /scratch
mkdir /scratch/upper /scratch/work
mount -t overlay -o lowerdir=/host,upperdir=/scratch/upper,workdir=/scratch/work overlay /guest

mount -t proc proc /guest/proc
mount -t sysfs sysfs /guest/sys
mount -t cgroup2 cgroup2 /guest/sys/fs/cgroup
mount -t devtmpfs devtmpfs /guest/dev
mkdir -p /guest/dev/pts /guest/dev/shm /guest/lab
mount -t devpts devpts /guest/dev/pts
mount -t tmpfs shm /guest/dev/shm
mount -t tmpfs -o mode=755 run /guest/run
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 exchange /guest/lab
ln -s /proc/self/fd /guest/dev/fd
ln -s fd/0 /guest/dev/stdin
ln -s fd/1 /guest/dev/stdout
ln -s fd/2 /guest/dev/stderr

hostname lab
ip link set lo up
exec switch_root /guest /bin/sh /lab/boot.sh
