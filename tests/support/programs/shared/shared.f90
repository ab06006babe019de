! A red and black sweep, with a pointwise reaction, in loops that OpenMP shares among threads.
module plate
  implicit none
  integer, parameter :: n = 9
  real(8) :: u(0:n + 1, 0:n + 1), rate, heat
  real(8), allocatable :: source(:, :)
contains
  subroutine react(old, new, factor)
    real(8) :: old(0:n + 1), new(:), factor, powers(20)
    integer :: i, k
    do i = 1, n
      powers = [(old(i)**k, k = 1, 20)]
      new(i) = -factor * (powers(2) + powers(3))
    end do
  end subroutine

  subroutine sweep(change)
    real(8) :: change, t, pair(2)
    integer :: i, j, colour
    change = 0
    !$omp parallel private(i, t, pair, colour)
    do colour = 0, 1
      !$omp do
      do j = 1, n
        source(:, j) = 0.9d0 * source(:, j) + 0.01d0 * sin(u(1:n, j))
      end do
      !$omp do reduction(max:change)
      do j = 1, n
        do i = 1 + mod(j + colour, 2), n, 2
          pair = [u(i - 1, j) + u(i + 1, j), u(i, j - 1) + u(i, j + 1)]
          t = (sum(pair) + source(i, j)) / 4
          if (t == u(i, j)) change = max(change, 0 * t)
          change = max(change, abs(t - u(i, j)))
          u(i, j) = t
        end do
      end do
    end do
    !$omp end parallel
  end subroutine
end module

program shared
  use plate
  implicit none
  real(8) :: change, mean, total
  integer :: i, j, iteration, counted
  read (*, *) rate, heat
  allocate (source(n, n))
  u = 0
  do iteration = 1, @most=500@
    mean = 0
    !$omp parallel do reduction(+:mean) schedule(dynamic)
    do j = n, 1, -1
      call react(u(0, j), source(:, j), rate)
      do i = 1, n
        if (i == j) cycle
        source(i, j) = source(i, j) + heat * cos(u(i, j))
        mean = mean + u(i, j) / n**2
      end do
    end do
    total = 0
    !$omp parallel do
    do j = 1, n
      !$omp atomic
      total = total + u(j, j)
    end do
    source = source - 0.01d0 * mean - 0.001d0 * total
    call sweep(change)
    if (change < @tol=1e-8@) exit
  end do
  print *, u(3, 4), sum(u**2)
end program
