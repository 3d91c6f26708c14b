! The usual inner loops, for compilers to vectorise.
subroutine kernels(n, a, b, z)
  integer :: n, i, j
  real(8) :: a(n, n), b(n, n)
  complex(8) :: z(n)
  do j = 2, n - 1
    do i = 2, n - 1
      a(i, j) = b(i - 1, j) + b(i + 1, j) + b(i, j - 1) + b(i, j + 1)
    end do
  end do
  z = z * cmplx(a(:, 1), b(1, :), 8)
end subroutine

real(8) function sparse(n, value, column, table)
  integer(8) :: n, i, column(n)
  real(8) :: value(n), table(0:*)
  sparse = 0
  do i = 1, n
    sparse = sparse + value(i) * table(column(i))
  end do
end function
