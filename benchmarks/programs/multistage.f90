! Subsonic Euler flow over a bump in a channel: central finite volumes with fourth-difference
! dissipation, and four explicit stages with local time steps.
module channel
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none (type, external)
  public

  integer :: ni, nj
  real(dp) :: mach, height
  real(dp), parameter :: gamma = 1.4_dp, cfl = 2.0_dp, smoothing = 0.03_dp
  real(dp) :: far(4)
  real(dp), allocatable, dimension(:, :, :) :: w, start, residual, normal_i, normal_j
  real(dp), allocatable, dimension(:, :) :: x, y, p, speeds

contains

  subroutine make_grid()
    integer :: i, j

    do j = 0, nj
      do i = 0, ni
        x(i, j) = 3.0_dp * i / ni - 1.5_dp
        y(i, j) = real(j, dp) / nj + (1 - real(j, dp) / nj) * height * exp(-6 * x(i, j)**2)
      end do
    end do
    normal_i(1, :, :) = y(:, 1:) - y(:, :nj - 1)
    normal_i(2, :, :) = x(:, :nj - 1) - x(:, 1:)
    normal_j(1, :, :) = y(:ni - 1, :) - y(1:, :)
    normal_j(2, :, :) = x(1:, :) - x(:ni - 1, :)
  end subroutine make_grid

  ! Two layers of cells beyond each side: the free stream at the ends, mirrored at the walls.
  subroutine fill_halo()
    integer :: i, j, k

    do k = 1, 2
      do j = 1, nj
        w(:, 1 - k, j) = far
        w(:, ni + k, j) = far
      end do
      do i = 1, ni
        call mirror(w(:, i, k), normal_j(:, i, 0), w(:, i, 1 - k))
        call mirror(w(:, i, nj + 1 - k), normal_j(:, i, nj), w(:, i, nj + k))
      end do
    end do
    do j = 0, nj + 1
      do i = 0, ni + 1
        p(i, j) = (gamma - 1) * (w(4, i, j) - (w(2, i, j)**2 + w(3, i, j)**2) / (2 * w(1, i, j)))
      end do
    end do
  end subroutine fill_halo

  pure subroutine mirror(inside, s, outside)
    real(dp), intent(in) :: inside(4), s(2)
    real(dp), intent(out) :: outside(4)
    real(dp) :: across

    across = 2 * (inside(2) * s(1) + inside(3) * s(2)) / (s(1)**2 + s(2)**2)
    outside(1) = inside(1)
    outside(2) = inside(2) - across * s(1)
    outside(3) = inside(3) - across * s(2)
    outside(4) = inside(4)
  end subroutine mirror

  ! The flux from cell (i, j) to its neighbour (i + di, j + dj).
  subroutine face(i, j, di, dj, sx, sy)
    integer, intent(in) :: i, j, di, dj
    real(dp), intent(in) :: sx, sy
    real(dp) :: flux(4), left, right, pressure, speed
    integer :: k, i2, j2

    i2 = i + di
    j2 = j + dj
    left = (w(2, i, j) * sx + w(3, i, j) * sy) / w(1, i, j)
    right = (w(2, i2, j2) * sx + w(3, i2, j2) * sy) / w(1, i2, j2)
    pressure = (p(i, j) + p(i2, j2)) / 2
    speed = sqrt((left + right)**2 / 4 &
      + 2 * gamma * pressure / (w(1, i, j) + w(1, i2, j2)) * (sx**2 + sy**2))
    do k = 1, 4
      flux(k) = (left * w(k, i, j) + right * w(k, i2, j2)) / 2 + smoothing * speed &
        * (w(k, i2 + di, j2 + dj) - 3 * (w(k, i2, j2) - w(k, i, j)) - w(k, i - di, j - dj))
    end do
    flux(2) = flux(2) + pressure * sx
    flux(3) = flux(3) + pressure * sy
    flux(4) = flux(4) + (left * p(i, j) + right * p(i2, j2)) / 2
    do k = 1, 4
      residual(k, i, j) = residual(k, i, j) + flux(k)
      residual(k, i2, j2) = residual(k, i2, j2) - flux(k)
    end do
    speeds(i, j) = speeds(i, j) + speed
    speeds(i2, j2) = speeds(i2, j2) + speed
  end subroutine face

  subroutine stage(part)
    real(dp), intent(in) :: part
    integer :: i, j

    call fill_halo()
    residual = 0
    speeds = 0
    do j = 1, nj
      do i = 0, ni
        call face(i, j, 1, 0, normal_i(1, i, j), normal_i(2, i, j))
      end do
    end do
    do j = 0, nj
      do i = 1, ni
        call face(i, j, 0, 1, normal_j(1, i, j), normal_j(2, i, j))
      end do
    end do
    do j = 1, nj
      do i = 1, ni
        w(:, i, j) = start(:, i, j) - part * 2 * cfl / speeds(i, j) * residual(:, i, j)
      end do
    end do
  end subroutine stage

end module channel

program multistage
  use channel, only: dp, ni, nj, mach, height, gamma, far, w, start, residual, normal_i, normal_j
  use channel, only: x, y, p, speeds, make_grid, fill_halo, stage
  implicit none (type, external)
  real(dp) :: tolerance, change, lift
  integer :: iteration, k

  read (*, *) nj, tolerance
  ni = 3 * nj
  mach = 0.5_dp
  height = 0.06_dp
  allocate (x(0:ni, 0:nj), y(0:ni, 0:nj), normal_i(2, 0:ni, nj), normal_j(2, ni, 0:nj))
  allocate (w(4, -1:ni + 2, -1:nj + 2), start(4, ni, nj), residual(4, 0:ni + 1, 0:nj + 1))
  allocate (p(0:ni + 1, 0:nj + 1), speeds(0:ni + 1, 0:nj + 1))
  call make_grid()
  far = [1.0_dp, mach, 0.0_dp, 1 / (gamma * (gamma - 1)) + mach**2 / 2]
  do k = 1, 4
    w(k, :, :) = far(k)
  end do
  do iteration = 1, 1000000
    start = w(:, 1:ni, 1:nj)
    do k = 4, 1, -1
      call stage(1.0_dp / k)
    end do
    change = maxval(abs(w(1, 1:ni, 1:nj) - start(1, :, :)))
    if (change < tolerance) exit
  end do
  call fill_halo()
  lift = sum((1 / gamma - p(1:ni, 1)) * normal_j(2, :, 0)) / (mach**2 / 2)
  print *, iteration, lift
end program multistage
