! Flow in a cavity under a moving lid: SIMPLE on a staggered grid, with the power-law scheme and
! line-by-line solves.
module cavity
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none (type, external)
  public

  integer :: n
  real(dp) :: h, viscosity, lid
  real(dp), parameter :: relax_velocity = 0.7_dp, relax_pressure = 0.3_dp
  real(dp), allocatable, dimension(:, :) :: u, v, p, du, dv, correction, new_u
  real(dp), allocatable, dimension(:, :) :: aw, ae, as, an, ap, b

contains

  ! The coefficient of a neighbour, for a flow out of the cell towards it.
  pure real(dp) function link(flow, diffusion)
    real(dp), intent(in) :: flow, diffusion
    link = diffusion * max(0.0_dp, 1 - 0.1_dp * abs(flow) / diffusion)**5 + max(-flow, 0.0_dp)
  end function link

  ! Tridiagonal solves along x, for one line after another.
  subroutine sweep_lines(phi, ni, nj)
    real(dp), intent(inout) :: phi(0:, 0:)
    integer, intent(in) :: ni, nj
    real(dp) :: factor(0:ni), rest(0:ni), pivot
    integer :: i, j

    do j = 1, nj
      factor(0) = 0
      rest(0) = phi(0, j)
      do i = 1, ni
        pivot = 1 / (ap(i, j) - aw(i, j) * factor(i - 1))
        factor(i) = ae(i, j) * pivot
        rest(i) = (b(i, j) + as(i, j) * phi(i, j - 1) + an(i, j) * phi(i, j + 1) &
          + aw(i, j) * rest(i - 1)) * pivot
      end do
      do i = ni, 1, -1
        phi(i, j) = factor(i) * phi(i + 1, j) + rest(i)
      end do
    end do
  end subroutine sweep_lines

  subroutine x_momentum()
    integer :: i, j

    do j = 1, n
      do i = 1, n - 1
        aw(i, j) = link(-h * (u(i - 1, j) + u(i, j)) / 2, viscosity)
        ae(i, j) = link(h * (u(i + 1, j) + u(i, j)) / 2, viscosity)
        as(i, j) = link(-h * (v(i, j - 1) + v(i + 1, j - 1)) / 2, viscosity)
        an(i, j) = link(h * (v(i, j) + v(i + 1, j)) / 2, viscosity)
        if (j == 1) as(i, j) = 2 * viscosity
        if (j == n) an(i, j) = 2 * viscosity
        ap(i, j) = (aw(i, j) + ae(i, j) + as(i, j) + an(i, j)) / relax_velocity
        b(i, j) = h * (p(i, j) - p(i + 1, j)) + (1 - relax_velocity) * ap(i, j) * u(i, j)
        du(i, j) = h / ap(i, j)
      end do
    end do
    new_u = u
    call sweep_lines(new_u, n - 1, n)
  end subroutine x_momentum

  subroutine y_momentum()
    integer :: i, j

    do j = 1, n - 1
      do i = 1, n
        aw(i, j) = link(-h * (u(i - 1, j) + u(i - 1, j + 1)) / 2, viscosity)
        ae(i, j) = link(h * (u(i, j) + u(i, j + 1)) / 2, viscosity)
        as(i, j) = link(-h * (v(i, j - 1) + v(i, j)) / 2, viscosity)
        an(i, j) = link(h * (v(i, j + 1) + v(i, j)) / 2, viscosity)
        if (i == 1) aw(i, j) = 2 * viscosity
        if (i == n) ae(i, j) = 2 * viscosity
        ap(i, j) = (aw(i, j) + ae(i, j) + as(i, j) + an(i, j)) / relax_velocity
        b(i, j) = h * (p(i, j) - p(i, j + 1)) + (1 - relax_velocity) * ap(i, j) * v(i, j)
        dv(i, j) = h / ap(i, j)
      end do
    end do
    call sweep_lines(v, n, n - 1)
  end subroutine y_momentum

  subroutine continuity(imbalance)
    real(dp), intent(out) :: imbalance
    integer :: i, j, k

    imbalance = 0
    do j = 1, n
      do i = 1, n
        aw(i, j) = h * du(i - 1, j)
        ae(i, j) = h * du(i, j)
        as(i, j) = h * dv(i, j - 1)
        an(i, j) = h * dv(i, j)
        ap(i, j) = aw(i, j) + ae(i, j) + as(i, j) + an(i, j)
        b(i, j) = h * (u(i - 1, j) - u(i, j) + v(i, j - 1) - v(i, j))
        imbalance = imbalance + abs(b(i, j))
      end do
    end do
    correction = 0
    do k = 1, 4
      call sweep_lines(correction, n, n)
    end do
    do j = 1, n
      do i = 1, n
        if (i < n) u(i, j) = u(i, j) + du(i, j) * (correction(i, j) - correction(i + 1, j))
        if (j < n) v(i, j) = v(i, j) + dv(i, j) * (correction(i, j) - correction(i, j + 1))
        p(i, j) = p(i, j) + relax_pressure * (correction(i, j) - correction(1, 1))
      end do
    end do
  end subroutine continuity

end module cavity

program simple
  use cavity, only: dp, n, h, viscosity, lid, u, v, p, du, dv, correction, new_u
  use cavity, only: aw, ae, as, an, ap, b, x_momentum, y_momentum, continuity
  implicit none (type, external)
  real(dp) :: tolerance, imbalance, energy
  integer :: iteration

  read (*, *) n, tolerance
  viscosity = 0.01_dp
  lid = 1
  h = 1.0_dp / n
  allocate (u(0:n + 1, 0:n + 1), source=0.0_dp)
  allocate (v, p, du, dv, correction, new_u, aw, ae, as, an, ap, b, source=u)
  u(1:n - 1, n + 1) = lid
  do iteration = 1, 1000000
    call x_momentum()
    call y_momentum()
    u = new_u
    call continuity(imbalance)
    if (imbalance < tolerance) exit
  end do
  energy = h**2 * (sum(u(1:n, 1:n)**2) + sum(v(1:n, 1:n)**2)) / 2
  print *, iteration, energy
end program simple
