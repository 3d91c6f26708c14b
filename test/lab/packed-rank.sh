#!/bin/sh
# packed-rank.sh HUNGRY: one rank of the packed workload. On each host the first HUNGRY ranks keep reading 48 MiB,
# which lies two ranks to a node, and the others only spin. Each adds its pid to ~/hungry or ~/quiet.
rank=${OMPI_COMM_WORLD_LOCAL_RANK:-${MPI_LOCALRANKID:-$SLURM_LOCALID}}
read -r host </proc/sys/kernel/hostname

# As in MPI_Init, no rank starts work before the first is there.
[ "$rank" != 0 ] || : >"/home/lab/begun.$host"
until [ -e "/home/lab/begun.$host" ]; do sleep 1; done

[ "$rank" -lt "$1" ] || exec stream 1 >>/home/lab/quiet
[ "$host" = b ] && first_node=2 || first_node=0
exec stream 48 $((first_node + rank / 2)) >>/home/lab/hungry
