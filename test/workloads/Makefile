CFLAGS = -O2 -Wall -Wextra -Werror -D_GNU_SOURCE -pthread

all: $(patsubst %.c,build/%,$(filter-out mpi-%,$(wildcard *.c)))

build/%: %.c $(wildcard *.h)
	@mkdir -p build
	$(CC) $(CFLAGS) -o $@ $<

build/omp build/pool build/start build/grid build/team: CFLAGS += -fopenmp

build/mpi-sum.%: mpi-sum.c
	@mkdir -p build
	mpicc.$* $(CFLAGS) -o $@ $<

build/mpi-steps.%: mpi-steps.c
	@mkdir -p build
	mpicc.$* $(CFLAGS) -o $@ $<

build/team.%: team.c numa.h
	@mkdir -p build
	mpicc.$* $(CFLAGS) -fopenmp -DWITH_MPI -o $@ $<

build/grid.debug: grid.c
	@mkdir -p build
	$(CC) $(CFLAGS) -fopenmp -g -o $@ $<

build/heat build/heat.debug: heat.f90
	@mkdir -p build
	gfortran -O2 -Wall -fopenmp -Jbuild $(if $(suffix $@),-g) -o $@ $<
