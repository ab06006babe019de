! Incomplete block factorisation A ~ (I + L) D (I + U), in the storage of euler_blocks.
! The diagonal entry of side 1 holds the inverse of D, and that of side 2 its transpose.
module euler_factor
  use, intrinsic :: iso_c_binding, only: c_float, c_int, c_int32_t
  use euler_gas, only: dp
  use euler_products, only: multiply, pack_block, subtract_product, turn
  implicit none (type, external)
  private
  public :: euler_factorise

  integer, parameter :: sp = c_float

contains

  ! The factors' pattern (fill_start, fill) contains the matrix's (start, column).
  ! The matrix's diagonal is multiplied by boost, which keeps incomplete factors stable.
  ! packed receives the matrix as euler_blocks stores it.
  ! Unless ms is 0, the matrix gains the fourth differences that euler_fourth describes.
  subroutine euler_factorise(n, m, mf, ms, ns, parts, cuts, start, column, fill_start, fill, &
                             boost, a, scalars, enthalpy, packed, factors) bind(c)
    integer(c_int), intent(in) :: n, m, mf, ms, ns, parts, cuts(parts + 1), start(n + 1), column(m)
    integer(c_int), intent(in) :: fill_start(n + 1), fill(mf)
    real(sp), intent(in) :: boost(n), a(4, 4, m, 2), scalars(2, ms), enthalpy(4, ns)
    integer(c_int32_t), intent(out) :: packed(8, m, 2), factors(8, mf, 2)
    integer :: p, widest

    widest = maxval(fill_start(2:) - fill_start(:n))
    !$omp parallel do if (parts > 2) schedule(dynamic)
    do p = 1, parts - 1
      call eliminate(cuts(p), cuts(p + 1) - 1, cuts(p), widest, n, m, mf, start, column, &
                     fill_start, fill, boost, a, scalars, enthalpy, packed, factors)
    end do
    call eliminate(cuts(parts), n, 1, widest, n, m, mf, start, column, fill_start, fill, boost, &
                   a, scalars, enthalpy, packed, factors)
  end subroutine euler_factorise

  ! Rows first to last, none of which has a column before `least`.
  subroutine eliminate(first, last, least, widest, n, m, mf, start, column, fill_start, fill, &
                       boost, a, scalars, enthalpy, packed, factors)
    integer, intent(in) :: first, last, least, widest, n, m, mf, start(n + 1), column(m)
    integer, intent(in) :: fill_start(n + 1), fill(mf)
    real(sp), intent(in) :: boost(n), a(4, 4, m, 2)
    real(sp), intent(in), contiguous :: scalars(:, :), enthalpy(:, :)
    integer(c_int32_t), intent(inout) :: packed(8, m, 2), factors(8, mf, 2)
    ! Row i of L D, and the transposes of column i of D U.
    real(sp) :: row(4, 4, 2, widest), pivot(4, 4), turned(4, 4)
    integer :: slot(least:last), i, j, k, q, s, d, before, width

    slot = 0
    do i = first, last
      before = fill_start(i) - 1
      width = fill_start(i + 1) - fill_start(i)
      do s = 1, width
        slot(fill(before + s)) = s
      end do
      row(:, :, :, :width) = 0
      do k = start(i), start(i + 1) - 1
        call pack_block(a(:, :, k, 1), packed(:, k, 1))
        call pack_block(a(:, :, k, 2), packed(:, k, 2))
        call turn(a(:, :, k, 1), row(:, :, 1, slot(column(k))))
        call turn(a(:, :, k, 2), row(:, :, 2, slot(column(k))))
      end do
      if (size(scalars) > 0) then
        do s = 1, width
          call add_carried(scalars(:, before + s), enthalpy(:, fill(before + s)), enthalpy(:, i), &
                           row(:, :, :, s))
        end do
      end if
      pivot = boost(i) * row(:, :, 1, width)
      do s = 1, width - 1
        j = fill(before + s)
        d = fill_start(j + 1) - 1
        do k = fill_start(j), d - 1
          q = slot(fill(k))
          if (q == 0) cycle
          call subtract_product(row(:, :, 1, q), factors(:, k, 2), row(:, :, 1, s))
          call subtract_product(row(:, :, 2, q), factors(:, k, 1), row(:, :, 2, s))
        end do
        call store_product(row(:, :, 1, s), factors(:, d, 1), factors(:, before + s, 1))
        call store_product(row(:, :, 2, s), factors(:, d, 2), factors(:, before + s, 2))
        call subtract_product(row(:, :, 1, s), factors(:, before + s, 2), pivot)
      end do
      call invert(pivot)
      call turn(pivot, turned)
      call pack_block(pivot, factors(:, before + width, 1))
      call pack_block(turned, factors(:, before + width, 2))
      do s = 1, width
        slot(fill(before + s)) = 0
      end do
    end do
  end subroutine eliminate

  ! c = transpose(a b)
  pure subroutine store_product(a, b, c)
    real(sp), intent(in) :: a(4, 4)
    integer(c_int32_t), intent(in) :: b(8)
    integer(c_int32_t), intent(out) :: c(8)
    real(sp) :: plain(4, 4), turned(4, 4)

    call multiply(a, b, plain)
    call turn(plain, turned)
    call pack_block(turned, c)
  end subroutine store_product

  ! To a block and to the transpose of its mirror image, add multiples of d carried / d z.
  pure subroutine add_carried(scalars, of_column, of_row, pair)
    real(sp), intent(in) :: scalars(2), of_column(4), of_row(4)
    real(sp), intent(inout) :: pair(4, 4, 2)
    real(sp), parameter :: unit(4, 4) = reshape([1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0], &
                                                [4, 4]), last(4) = [0, 0, 0, 1]
    integer :: k

    !GCC$ unroll 4
    do k = 1, 4
      pair(:, k, 1) = pair(:, k, 1) + scalars(1) * (unit(:, k) + of_column(k) * last)
      pair(:, k, 2) = pair(:, k, 2) + scalars(2) * (unit(:, k) + last(k) * of_row)
    end do
  end subroutine add_carried

  ! By 2 x 2 minors, in double precision: no branch, and no need for a pivot order.
  pure subroutine invert(block)
    real(sp), intent(inout) :: block(4, 4)
    real(dp) :: a(4, 4), b(4, 4), front(6), back(6), scale

    a = block
    call minors(a(:, 1), a(:, 2), front)
    call minors(a(:, 3), a(:, 4), back)
    scale = 1 / (front(1) * back(6) - front(2) * back(5) + front(3) * back(4) &
      + front(4) * back(3) - front(5) * back(2) + front(6) * back(1))
    call cofactors(scale, a(:, 2), back, b(:, 1))
    call cofactors(-scale, a(:, 1), back, b(:, 2))
    call cofactors(scale, a(:, 4), front, b(:, 3))
    call cofactors(-scale, a(:, 3), front, b(:, 4))
    call turn(real(b, sp), block)
  end subroutine invert

  pure subroutine minors(u, v, minor)
    real(dp), intent(in) :: u(4), v(4)
    real(dp), intent(out) :: minor(6)

    minor(1) = u(1) * v(2) - u(2) * v(1)
    minor(2) = u(1) * v(3) - u(3) * v(1)
    minor(3) = u(1) * v(4) - u(4) * v(1)
    minor(4) = u(2) * v(3) - u(3) * v(2)
    minor(5) = u(2) * v(4) - u(4) * v(2)
    minor(6) = u(3) * v(4) - u(4) * v(3)
  end subroutine minors

  pure subroutine cofactors(scale, v, minor, c)
    real(dp), intent(in) :: scale, v(4), minor(6)
    real(dp), intent(out) :: c(4)

    c(1) = scale * (v(2) * minor(6) - v(3) * minor(5) + v(4) * minor(4))
    c(2) = scale * (v(3) * minor(3) - v(1) * minor(6) - v(4) * minor(2))
    c(3) = scale * (v(1) * minor(5) - v(2) * minor(3) + v(4) * minor(1))
    c(4) = scale * (v(2) * minor(2) - v(1) * minor(4) - v(3) * minor(1))
  end subroutine cofactors

end module euler_factor
