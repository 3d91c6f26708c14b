! heat serial|parallel SECONDS: grid.c's first two cases, in Fortran.
module plate
  implicit none
  integer, parameter :: n = 5800
  real(8), allocatable :: cells(:, :)
contains
  subroutine warm_up()
    integer :: column
    do column = 1, n
      cells(:, column) = column
    end do
  end subroutine

  subroutine warm_up_in_parallel()
    integer :: column
    !$omp parallel do schedule(static)
    do column = 1, n
      cells(:, column) = column
    end do
  end subroutine

  subroutine cool()
    integer :: column
    !$omp parallel do schedule(static)
    do column = 1, n
      cells(:, column) = 0.5d0 * cells(:, column) + 1
    end do
  end subroutine
end module

program heat
  use plate
  use omp_lib
  implicit none
  character(16) :: how, word
  real(8) :: seconds, began
  call get_command_argument(1, how)
  call get_command_argument(2, word)
  read (word, *) seconds
  allocate (cells(n, n))
  if (how == 'serial') then
    call warm_up()
  else
    call warm_up_in_parallel()
  end if
  began = omp_get_wtime()
  do while (omp_get_wtime() < began + seconds)
    call cool()
  end do
end program
