! Sparse matrices of 4 x 4 blocks with a symmetric pattern, and their incomplete factors.
!
! Only the lower pattern is kept, by rows, each ending with its diagonal. For the entry (i, j),
! side 1 holds the transpose of A(i, j) and side 2 holds A(j, i). Exchanging the sides therefore
! transposes the matrix, so one routine serves P and its transpose.
!
! Reading the blocks is the cost, so an entry keeps only the upper half of a single precision
! number, which does not slow the convergence. A word holds entry l, and below it entry l + 8.
! Vectors and sums are double, so every map here is linear to rounding in double.
!
! The rows cuts(p) to cuts(p + 1) - 1 are a part. Parts touch no other part and can run on
! different threads, except the last, which holds the seams between them.
module euler_blocks
  use, intrinsic :: iso_c_binding, only: c_float, c_int, c_int32_t
  use euler_gas, only: dp
  implicit none (type, external)
  private
  public :: euler_subtract_product, euler_solve, euler_restrict, euler_prolong

  integer, parameter :: sp = c_float
  ! Blocks by which memory is asked for ahead. The processor's own guess stops at every page.
  integer, parameter :: ahead = 128

  interface
    subroutine prefetch(first, distance, count) bind(c, name="euler_prefetch")
      import :: c_int, c_int32_t
      implicit none (type, external)
      integer(c_int32_t), intent(in) :: first
      integer(c_int), value :: distance, count
    end subroutine prefetch
  end interface

contains

  ! r = b - A x, or with the transpose of A for side = 2.
  subroutine euler_subtract_product(side, n, m, parts, cuts, start, column, a, b, x, r) bind(c)
    integer(c_int), intent(in) :: side, n, m, parts, cuts(parts + 1), start(n + 1), column(m)
    integer(c_int32_t), intent(in) :: a(8, m, 2)
    real(dp), intent(in) :: b(4, n), x(4, n)
    real(dp), intent(out) :: r(4, n)
    integer :: p

    !$omp parallel do if (parts > 2) schedule(dynamic)
    do p = 1, parts - 1
      call multiply(cuts(p), cuts(p + 1) - 1, n, m, start, column, &
                    a(:, :, side), a(:, :, 3 - side), b, x, r)
    end do
    call multiply(cuts(parts), n, n, m, start, column, &
                  a(:, :, side), a(:, :, 3 - side), b, x, r)
  end subroutine euler_subtract_product

  ! Solves (I + L) D (I + U) x = b, or its transpose for side = 2. r is work space.
  subroutine euler_solve(side, n, m, parts, cuts, start, column, factors, b, r, x) bind(c)
    integer(c_int), intent(in) :: side, n, m, parts, cuts(parts + 1), start(n + 1), column(m)
    integer(c_int32_t), intent(in) :: factors(8, m, 2)
    real(dp), intent(in) :: b(4, n)
    real(dp), intent(out) :: r(4, n), x(4, n)
    integer :: p

    !$omp parallel if (parts > 2)
    !$omp do schedule(dynamic)
    do p = 1, parts - 1
      call forward(cuts(p), cuts(p + 1) - 1, n, m, start, column, factors(:, :, side), b, r, x)
    end do
    !$omp single
    call forward(cuts(parts), n, n, m, start, column, factors(:, :, side), b, r, x)
    call backward(cuts(parts), n, n, m, start, column, factors(:, :, 3 - side), x)
    !$omp end single
    !$omp do schedule(dynamic)
    do p = 1, parts - 1
      call backward(cuts(p), cuts(p + 1) - 1, n, m, start, column, factors(:, :, 3 - side), x)
    end do
    !$omp end parallel
  end subroutine euler_solve

  ! Sums over the members of each group.
  subroutine euler_restrict(n, groups, start, member, fine, coarse) bind(c)
    integer(c_int), intent(in) :: n, groups, start(groups + 1), member(n)
    real(dp), intent(in) :: fine(4, n)
    real(dp), intent(out) :: coarse(4, groups)
    real(dp) :: total(4)
    integer :: g, k

    !$omp parallel do if (n > 20000) private(k, total)
    do g = 1, groups
      total = 0
      do k = start(g), start(g + 1) - 1
        total = total + fine(:, member(k))
      end do
      coarse(:, g) = total
    end do
  end subroutine euler_restrict

  ! Adds `factor` times its group's value to each node.
  subroutine euler_prolong(n, groups, group, factor, coarse, fine) bind(c)
    integer(c_int), intent(in) :: n, groups, group(n)
    real(dp), intent(in) :: factor, coarse(4, groups)
    real(dp), intent(inout) :: fine(4, n)
    integer :: i

    !$omp parallel do if (n > 20000)
    do i = 1, n
      fine(:, i) = fine(:, i) + factor * coarse(:, group(i))
    end do
  end subroutine euler_prolong

  ! The kernels below spell out a block's columns or unroll by hand: in those forms gfortran keeps
  ! everything in full-width registers.

  subroutine multiply(first, last, n, m, start, column, lower, upper, b, x, r)
    integer, intent(in) :: first, last, n, m, start(n + 1), column(m)
    integer(c_int32_t), intent(in) :: lower(8, m), upper(8, m)
    real(dp), intent(in) :: b(4, n), x(4, n)
    real(dp), intent(inout) :: r(4, n)
    real(dp) :: total(4)
    integer :: i, k, count

    do i = first, last
      k = start(i)
      count = start(i + 1) - k
      call prefetch(lower(1, k), ahead, count)
      call prefetch(upper(1, k), ahead, count)
      call row_product(count, column(k), lower(1, k), n, x, total)
      r(:, i) = b(:, i) - total
      call subtract_column(count - 1, column(k), upper(1, k), x(:, i), n, r)
    end do
  end subroutine multiply

  subroutine forward(first, last, n, m, start, column, lower, b, r, x)
    integer, intent(in) :: first, last, n, m, start(n + 1), column(m)
    integer(c_int32_t), intent(in) :: lower(8, m)
    real(dp), intent(in) :: b(4, n)
    real(dp), intent(inout) :: r(4, n), x(4, n)
    real(dp) :: t(4), p(16)
    real(sp) :: pivot(16)
    integer :: i, k, d

    do i = first, last
      k = start(i)
      d = start(i + 1) - 1
      call prefetch(lower(1, k), ahead, d - k + 1)
      call row_product(d - k, column(k), lower(1, k), n, r, t)
      r(:, i) = b(:, i) - t
      call unpack_block(lower(:, d), pivot)
      p = pivot
      x(:, i) = p(1:4) * r(1, i) + p(5:8) * r(2, i) + (p(9:12) * r(3, i) + p(13:16) * r(4, i))
    end do
  end subroutine forward

  subroutine backward(first, last, n, m, start, column, upper, x)
    integer, intent(in) :: first, last, n, m, start(n + 1), column(m)
    integer(c_int32_t), intent(in) :: upper(8, m)
    real(dp), intent(inout) :: x(4, n)
    real(dp) :: t(4)
    integer :: i, k

    do i = last, first, -1
      k = start(i)
      call prefetch(upper(1, k), -ahead, start(i + 1) - k)
      t = x(:, i)
      call subtract_column(start(i + 1) - 1 - k, column(k), upper(1, k), t, n, x)
    end do
  end subroutine backward

  ! The sum of transpose(block k) x(:, column(k)). Lanes are added up once, at the end.
  pure subroutine row_product(count, column, blocks, n, x, total)
    integer, intent(in) :: count, column(count), n
    integer(c_int32_t), intent(in) :: blocks(8, count)
    real(dp), intent(in) :: x(4, n)
    real(dp), intent(out) :: total(4)
    real(dp) :: lanes(4, 4)
    real(sp) :: block(4, 4)
    integer :: k, c, l

    !GCC$ unroll 4
    do c = 1, 4
      lanes(:, c) = 0
    end do
    !GCC$ novector
    do k = 1, count
      call unpack_block(blocks(:, k), block)
      !GCC$ unroll 4
      do c = 1, 4
        !GCC$ unroll 4
        do l = 1, 4
          lanes(l, c) = lanes(l, c) + block(l, c) * x(l, column(k))
        end do
      end do
    end do
    total = (lanes(1, :) + lanes(2, :)) + (lanes(3, :) + lanes(4, :))
  end subroutine row_product

  ! x(:, column(k)) loses block k times t.
  pure subroutine subtract_column(count, column, blocks, t, n, x)
    integer, intent(in) :: count, column(count), n
    integer(c_int32_t), intent(in) :: blocks(8, count)
    real(dp), intent(in) :: t(4)
    real(dp), intent(inout) :: x(4, n)
    real(dp) :: b(16)
    real(sp) :: block(16)
    integer :: k, j

    do k = count, 1, -1
      j = column(k)
      call unpack_block(blocks(:, k), block)
      b = block
      x(:, j) = x(:, j) - (b(1:4) * t(1) + b(5:8) * t(2) + (b(9:12) * t(3) + b(13:16) * t(4)))
    end do
  end subroutine subtract_column

  include "unpack.inc"

end module euler_blocks
