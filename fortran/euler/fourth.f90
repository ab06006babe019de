! The fourth differences in P's finest smoother, which reach a neighbour's neighbour.
!
! Second differences in their place damp smooth shear and entropy waves far more than the residual
! does, and the more so the finer the mesh. Those waves are then the last to converge.
module euler_fourth
  use, intrinsic :: iso_c_binding, only: c_float, c_int
  use euler_gas, only: background, dp, heat_ratio
  implicit none (type, external)
  private
  public :: euler_fourth_differences, euler_subtract_fourth

  integer, parameter :: sp = c_float
  ! Nodes that a thread takes at a time. Vector and scalar code round differently, so the ends of
  ! loops must not depend on the number of threads.
  integer, parameter :: chunk = 2048

contains

  ! The matrix S = D (L - shift I), by which each block (i, j) gains S(i, j) d carried(j) / d z(j).
  ! L is the undivided Laplacian, and D the residual's fourth differences of a given Laplacian,
  ! times `share`. The shift takes out second differences that the blocks already have.
  !
  ! (start, column) lists every node's neighbours and the node itself. For its entry (i, k),
  ! laplacian holds L(i, k) and L(k, i), and edge the number of the edge, or 0 to leave it out of D.
  ! For the entry (i, j) of the factors' pattern, scalars holds S(i, j) and S(j, i).
  ! enthalpy is the last row of d carried / d z; the others are the identity's. damping is D.
  subroutine euler_fourth_differences(n, m, ne, mf, start, column, edge, laplacian, fill_start, &
                                      fill, face, share, shift, z, scalars, enthalpy, damping) &
    bind(c)
    integer(c_int), intent(in) :: n, m, ne, mf, start(n + 1), column(m), edge(m)
    integer(c_int), intent(in) :: fill_start(n + 1), fill(mf)
    real(sp), intent(in) :: laplacian(m, 2), share, shift
    real(dp), intent(in) :: face(4, ne), z(4, n)
    real(sp), intent(out) :: scalars(2, mf), enthalpy(4, n), damping(m)
    real(sp), allocatable :: flow(:, :)
    integer, allocatable :: slot(:)
    integer :: i

    allocate (flow(3, n))
    !$omp parallel if (n > 20000) private(slot)
    !$omp do schedule(static, chunk)
    do i = 1, n
      call describe(z(:, i), flow(:, i), enthalpy(:, i))
    end do
    !$omp do schedule(static, chunk)
    do i = 1, n
      call damp(i)
    end do
    allocate (slot(n), source=0)
    !$omp do schedule(static, chunk)
    do i = 1, n
      call multiply(i, slot)
    end do
    deallocate (slot)
    !$omp end parallel

  contains

    ! A row of D, which is symmetric.
    subroutine damp(row)
      integer, intent(in) :: row
      real(sp) :: mean(3), total
      integer :: k, e, own

      total = 0
      own = start(row)
      do k = start(row), start(row + 1) - 1
        if (column(k) == row) own = k
        damping(k) = 0
        e = edge(k)
        if (e == 0) cycle
        mean = 0.5_sp * (flow(:, row) + flow(:, column(k)))
        damping(k) = -share * real(background * (abs(mean(1) * face(2, e) + mean(2) * face(3, e)) &
          + mean(3) * face(1, e)), sp)
        total = total - damping(k)
      end do
      damping(own) = total
    end subroutine damp

    ! Row and column `row` of S, up to the diagonal. place is zero before and after.
    subroutine multiply(row, place)
      integer, intent(in) :: row
      integer, intent(inout) :: place(n)
      real(sp) :: back
      integer :: k, middle, q, s

      do s = fill_start(row), fill_start(row + 1) - 1
        place(fill(s)) = s
        scalars(:, s) = 0
      end do
      do k = start(row), start(row + 1) - 1
        middle = column(k)
        back = laplacian(k, 2) - merge(shift, 0.0_sp, middle == row)
        do q = start(middle), start(middle + 1) - 1
          s = place(column(q))
          if (s == 0) cycle
          scalars(1, s) = scalars(1, s) &
            + damping(k) * (laplacian(q, 1) - merge(shift, 0.0_sp, column(q) == middle))
          scalars(2, s) = scalars(2, s) + damping(q) * back
        end do
      end do
      do s = fill_start(row), fill_start(row + 1) - 1
        place(fill(s)) = 0
      end do
    end subroutine multiply

  end subroutine euler_fourth_differences

  ! r loses those fourth differences of x; or, for side = 2, their transpose's product with x.
  subroutine euler_subtract_fourth(side, n, m, start, column, laplacian, shift, enthalpy, damping, &
                                   x, r) bind(c)
    integer(c_int), intent(in) :: side, n, m, start(n + 1), column(m)
    real(sp), intent(in) :: laplacian(m, 2), shift, enthalpy(4, n), damping(m)
    real(dp), intent(in) :: x(4, n)
    real(dp), intent(inout) :: r(4, n)
    real(dp), parameter :: last(4) = [0, 0, 0, 1]
    real(dp), allocatable :: carried(:, :), middle(:, :)
    real(dp) :: total(4)
    integer :: i

    allocate (carried(4, merge(n, 0, side == 1)), middle(4, n))
    !$omp parallel if (n > 20000) private(total)
    if (side == 1) then
      !$omp do schedule(static, chunk)
      do i = 1, n
        total = enthalpy(:, i) * x(:, i)
        carried(:, i) = [x(1:3, i), (total(1) + total(2)) + (total(3) + total(4))]
      end do
      !$omp do schedule(static, chunk)
      do i = 1, n
        call row_sum(start(i), start(i + 1) - 1, m, column, laplacian(:, 1), n, carried, total)
        middle(:, i) = total - shift * carried(:, i)
      end do
      !$omp do schedule(static, chunk)
      do i = 1, n
        call row_sum(start(i), start(i + 1) - 1, m, column, damping, n, middle, total)
        r(:, i) = r(:, i) - total
      end do
    else
      !$omp do schedule(static, chunk)
      do i = 1, n
        call row_sum(start(i), start(i + 1) - 1, m, column, damping, n, x, middle(:, i))
      end do
      !$omp do schedule(static, chunk)
      do i = 1, n
        call row_sum(start(i), start(i + 1) - 1, m, column, laplacian(:, 2), n, middle, total)
        total = total - shift * middle(:, i)
        r(:, i) = r(:, i) - (total + total(4) * (enthalpy(:, i) - last))
      end do
    end if
    !$omp end parallel
  end subroutine euler_subtract_fourth

  ! The sum of value(k) x(:, column(k)). The directives keep a node's four entries in one register.
  pure subroutine row_sum(first, last, m, column, value, n, x, total)
    integer, intent(in) :: first, last, m, column(m), n
    real(sp), intent(in) :: value(m)
    real(dp), intent(in) :: x(4, n)
    real(dp), intent(out) :: total(4)
    real(dp) :: lanes(4)
    integer :: k, l

    lanes = 0
    !GCC$ novector
    do k = first, last
      !GCC$ unroll 4
      do l = 1, 4
        lanes(l) = lanes(l) + value(k) * x(l, column(k))
      end do
    end do
    total = lanes
  end subroutine row_sum

  ! A node's velocity and speed of sound, and the derivative of its enthalpy per volume.
  pure subroutine describe(z, flow, enthalpy)
    real(dp), intent(in) :: z(4)
    real(sp), intent(out) :: flow(3), enthalpy(4)
    real(dp) :: u, v, kinetic

    u = z(2) / z(1)
    v = z(3) / z(1)
    kinetic = 0.5_dp * (u * u + v * v)
    flow = real([u, v, sqrt(heat_ratio * (heat_ratio - 1) * (z(4) / z(1) - kinetic))], sp)
    enthalpy = real([(heat_ratio - 1) * [kinetic, -u, -v], heat_ratio], sp)
  end subroutine describe

end module euler_fourth
