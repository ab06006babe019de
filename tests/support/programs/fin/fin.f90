! The equations of examples/mpi/fin.f90 on one process, by Gauss and Seidel's iteration.
program fin
  implicit none
  integer, parameter :: n = 12
  real(8) :: t(0:n + 1, 0:n + 1), loss, edge, power, heating, old, change
  integer :: i, j, sweep
  read (*, *) loss, edge, power
  t = 0
  t(0, 1:n) = edge
  do sweep = 1, @most=500@
    change = 0
    do j = 1, n
      do i = 1, n
        heating = merge(power, power / 4, 2 * i > n .and. 2 * j > n)
        old = t(i, j)
        t(i, j) = (t(i - 1, j) + t(i + 1, j) + t(i, j - 1) + t(i, j + 1) + heating) / (4 + loss * (1 + old**2))
        change = max(change, abs(t(i, j) - old))
      end do
    end do
    if (change < @tol=1e-6@) exit
  end do
  print *, sum(t(1:n, 1:n)) / n**2, maxval(t(1:n, 1:n))
end program
