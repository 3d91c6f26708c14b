#!/bin/bash
# cluster.sh PACKAGES: makes the guest a SLURM cluster, from Debian's packages as unpacked in that directory.
#
# The host "lab" has all eight CPUs, in the partitions main and auto. The hosts "a" (CPUs 0-3) and "b" (4-7) are
# network namespaces with an sshd each, in the partition pair. dino's site hooks are installed.
set -eu
ln -sf "$1"/usr/bin/* /usr/bin/
for daemon in "$1"/usr/sbin/*; do ln -sf "$daemon" "/usr/sbin/$(basename "$daemon" -wlm)"; done
# This machine may have SLURM of its own. Removing it changes only the guest's overlay.
for path in "$1"/usr/lib/x86_64-linux-gnu/*; do rm -rf "${path#"$1"}" && ln -s "$path" "${path#"$1"}"; done
rm -rf /etc/{slurm,dino,munge} /var/{lib,log}/munge /var/{spool,log}/slurm
mkdir -p /etc/{slurm,dino,munge} /run/{munge,sshd} /var/{lib,log}/munge /var/{spool,log}/slurm

dino slurm install --dir /etc/slurm/dino --task-prolog >/run/hooks.conf 2>/dev/null &

# Without a second address, getaddrinfo finds none.
ip address add 127.0.0.2/8 dev lo
echo 1 >/proc/sys/net/ipv4/ip_forward
printf '127.0.0.1 localhost\n10.0.1.1 lab\n10.0.1.2 a\n10.0.2.2 b\n' >/etc/hosts
net=0
for host in a b; do
  net=$((net + 1))
  ip netns add $host
  ip link add to-$host type veth peer name eth0 netns $host
  ip -batch - <<<"address add 10.0.$net.1/24 dev to-$host"$'\n'"link set to-$host up"
  printf '%s\n' 'link set lo up' "address add 10.0.$net.2/24 dev eth0" 'link set eth0 up' \
    "route add default via 10.0.$net.1" | ip -n $host -batch -
done
# shellcheck disable=SC2016 # for the inner shell
on() { nsenter "--net=/run/netns/$1" unshare --uts sh -c 'hostname "$0" && exec "$@"' "$@"; }

echo 'sshd:x:4243:65534::/run/sshd:/usr/sbin/nologin' >>/etc/passwd
echo 'labuser:*:1::::::' >>/etc/shadow
install -d -o labuser /home/lab/.ssh
ssh-keygen -q -t ed25519 -N '' -f /home/lab/.ssh/id_ed25519
cp /home/lab/.ssh/id_ed25519 /etc/ssh/lab_key
cp /home/lab/.ssh/id_ed25519.pub /home/lab/.ssh/authorized_keys
printf '%s\n' 'StrictHostKeyChecking no' 'LogLevel ERROR' 'KexAlgorithms curve25519-sha256' >/home/lab/.ssh/config
chown -R labuser /home/lab/.ssh
mkdir /sys/fs/cgroup/{system.slice,a,b}
echo '+cpuset +cpu +memory +pids' >/sys/fs/cgroup/system.slice/cgroup.subtree_control
for host in a:0-3 b:4-7; do (
  echo "${host#*:}" >"/sys/fs/cgroup/${host%:*}/cpuset.cpus"
  echo $BASHPID >"/sys/fs/cgroup/${host%:*}/cgroup.procs"
  on "${host%:*}" /usr/sbin/sshd -f /dev/null -h /etc/ssh/lab_key -o "SetEnv PATH=$PATH" -o PidFile=none
); done

head -c 128 /dev/urandom >/etc/munge/munge.key
chmod 400 /etc/munge/munge.key
munged --force 2>/dev/null
printf '%s\n' CgroupPlugin=cgroup/v2 IgnoreSystemd=yes ConstrainCores=yes ConstrainRAMSpace=yes >/etc/slurm/cgroup.conf

wait $!
shape='Sockets=4 CoresPerSocket=2 ThreadsPerCore=1 RealMemory=4000'
cat - /run/hooks.conf >/etc/slurm/slurm.conf <<CONF
ClusterName=lab
SlurmctldHost=lab
SlurmUser=root
StateSaveLocation=/var/spool/slurm/state
SlurmdSpoolDir=/var/spool/slurm/%n
SlurmdPidFile=/run/slurmd-%n.pid
SlurmctldLogFile=/var/log/slurm/slurmctld.log
SlurmdLogFile=/var/log/slurm/%n.log
MailProg=/bin/true
ProctrackType=proctrack/cgroup
TaskPlugin=task/cgroup,task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
MessageTimeout=60
NodeName=lab $shape
NodeName=a $shape CpuSpecList=4-7
NodeName=b $shape CpuSpecList=0-3
PartitionName=main Nodes=lab Default=YES
PartitionName=auto Nodes=lab
PartitionName=pair Nodes=a,b
CONF
slurmctld
slurmd -N lab
on a slurmd -N a
on b slurmd -N b
until [ "$(sinfo -h -o %T | sort -u)" = idle ]; do
  [ $SECONDS -lt 120 ] || { tail /var/log/slurm/*.log && exit 1; }
  sleep 0.5
done
