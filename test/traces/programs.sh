# shellcheck shell=bash
# The traced programs and their inputs. Whoever reads this defines `alone` and `on_four_ranks`, which run one.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 LC_ALL=C OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
compiler=$(gcc -print-prog-name=cc1)
hpcc_input() { sed "6s/^[0-9]*/$1/; 11s/^[0-9]*/$2/; 12s/^[0-9]*/$2/" /usr/share/doc/hpcc/examples/_hpccinf.txt >hpccinf.txt; }

trace_gzip() { alone gzip -9 -c "$compiler"; }
trace_bzip2() { alone bzip2 -9 -c "$compiler"; }
trace_xz() { alone xz -9 -T1 -c "$compiler"; }

trace_sort() {
  perl -e 'srand 1; printf "%d %d\n", rand 1e9, $_ for 1 .. 4e6' >lines
  alone sort --parallel=1 -S 1G lines
}

trace_gcc() {
  perl -e 'for $f (1 .. 400) { print "int f$f(int *a, int n) { int s = 0;";
    print "for (int i = $_; i < n; i++) s += a[i] * a[i - $_] % ($f + $_);" for 1 .. 12; print "return s; }\n" }' >many.c
  alone "$compiler" -quiet -O3 many.c -o /dev/null
}

trace_perl() {
  # shellcheck disable=SC2016 # Perl's own variables
  alone perl -e 'srand 1; $count{int rand 1.5e6}++ for 1 .. 2e7'
}

trace_sqlite() {
  sqlite3 shop.db 'create table orders as select value id, value * 7919 % 1000003 customer, hex(zeroblob(40)) note
    from generate_series(1, 1000000); create index by_customer on orders(customer)'
  alone sqlite3 shop.db 'pragma cache_size = -400000; select sum(length(note)) from generate_series(1, 9000000)
    join orders on customer = value * 104729 % 1000003'
}

trace_hpcc() { hpcc_input 2400 1 && alone hpcc; }
trace_hpcc-mpi() { hpcc_input 2400 2 && on_four_ranks hpcc; }

trace_lammps-mpi() {
  printf '%s\n' 'units lj' 'lattice fcc 0.8442' 'region box block 0 32 0 32 0 32' 'create_box 1 box' 'create_atoms 1 box' \
    'mass 1 1.0' 'velocity all create 1.44 1' 'pair_style lj/cut 2.5' 'pair_coeff 1 1 1.0 1.0' \
    'neigh_modify delay 0 every 20 check no' 'fix 1 all nve' 'run 1000' >melt.in
  on_four_ranks lmp -in melt.in -log none
}

# A molten salt: its long-range forces add FFTs to the short-range loop.
trace_lammps-salt-mpi() {
  printf '%s\n' 'units lj' 'atom_style charge' 'lattice sc 0.8' 'region box block 0 48 0 48 0 48' 'create_box 2 box' \
    'create_atoms 1 box' 'set group all type/ratio 2 0.5 1' 'set type 1 charge 1' 'set type 2 charge -1' 'mass * 1.0' \
    'velocity all create 1.5 1' 'pair_style lj/cut/coul/long 2.5' 'pair_coeff * * 1.0 1.0' 'kspace_style pppm 1e-3' \
    'fix 1 all nve' 'run 1000' >salt.in
  on_four_ranks lmp -in salt.in -log none
}

trace_gromacs() {
  gmx -nobackup solvate -cs spc216.gro -box 6 -o water.gro >/dev/null 2>&1
  printf '%s\n' '#include "oplsaa.ff/forcefield.itp"' '#include "oplsaa.ff/spce.itp"' '[ system ]' Water '[ molecules ]' \
    "SOL $(grep -c ' OW' water.gro)" >water.top
  printf '%s\n' dt=0.002 coulombtype=PME nsteps=100000 >water.mdp
  gmx -nobackup grompp -f water.mdp -c water.gro -p water.top -o water.tpr >/dev/null 2>&1
  windows=120 alone gmx -nobackup mdrun -s water.tpr -nt 1 -notunepme -pin off
}

# OpenBLAS is only unpacked: installed, it would become the BLAS of every other program here.
trace_dgemm() {
  apt-get download -qq libopenblas0-serial 2>/dev/null && dpkg -x libopenblas0-serial*.deb openblas
  LD_LIBRARY_PATH=$PWD/openblas/usr/lib/x86_64-linux-gnu/openblas-serial OPENBLAS_CORETYPE=Haswell \
    windows=120 alone /usr/bin/python3 -c 'import numpy
a = numpy.ones((3000, 3000))
while True: a @ a.copy()'
}

trace_sparse() {
  gcc -O3 -ffast-math -march=haswell -mtune=skylake -o sparse "${BASH_SOURCE%/*}/../workloads/kernels.c"
  windows=120 alone ./sparse
}
