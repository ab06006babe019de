! The few operations of which the rules for BLAS and LAPACK are made.
!
! None has a short cut for a factor of zero, which would keep the value and lose the derivative.
module fps_kernels
  implicit none (type, external)
  private
  public :: dp, layout, full, banded, triangle, banded_triangle, packed_triangle, strict
  public :: is, start, origin, scale_by, add_product, symmetric_product, add_outer_product
  public :: multiply_triangular, solve_triangular

  integer, parameter :: dp = kind(1d0)

  ! Where a matrix keeps its entries: (i, j) at origin(j) + i, for -above <= i - j <= below.
  type :: layout
    integer :: base, step, growth, below, above
  end type layout

contains

  pure integer function origin(stored, j)
    type(layout), intent(in) :: stored
    integer, intent(in) :: j
    origin = stored%base + (j - 1)*stored%step + stored%growth*(j*(j - 1)/2)
  end function origin

  pure type(layout) function full(m, n, lda)
    integer, intent(in) :: m, n, lda
    full = layout(0, lda, 0, m, n)
  end function full

  pure type(layout) function banded(kl, ku, lda)
    integer, intent(in) :: kl, ku, lda
    banded = layout(ku, lda - 1, 0, kl, ku)
  end function banded

  pure type(layout) function triangle(uplo, n, lda)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, lda
    triangle = layout(0, lda, 0, n, 0)
    if (is(uplo, "Uu")) triangle = layout(0, lda, 0, 0, n)
  end function triangle

  pure type(layout) function banded_triangle(uplo, k, lda)
    character(*), intent(in) :: uplo
    integer, intent(in) :: k, lda
    banded_triangle = banded(k, 0, lda)
    if (is(uplo, "Uu")) banded_triangle = banded(0, k, lda)
  end function banded_triangle

  pure type(layout) function packed_triangle(uplo, n)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n
    packed_triangle = layout(0, n, -1, n, 0)
    if (is(uplo, "Uu")) packed_triangle = layout(0, 0, 1, 0, n)
  end function packed_triangle

  ! A triangle without its diagonal.
  pure type(layout) function strict(stored)
    type(layout), intent(in) :: stored
    strict = stored
    if (stored%below == 0) strict%below = -1
    if (stored%above == 0) strict%above = -1
  end function strict

  ! Whether an option starts with one of these two letters.
  pure logical function is(option, letters)
    character(*), intent(in) :: option, letters
    is = option(1:1) == letters(1:1) .or. option(1:1) == letters(2:2)
  end function is

  ! Entry i of a vector lies at start + i*inc. With a negative increment it runs backwards.
  pure integer function start(n, inc)
    integer, intent(in) :: n, inc
    start = 1 - inc - min(inc, 0)*(n - 1)
  end function start

  ! y = beta y
  pure subroutine scale_by(beta, n, y, incy)
    integer, intent(in) :: n, incy
    real(dp), intent(in) :: beta
    real(dp), intent(inout) :: y(*)
    integer :: i

    do i = 1, 1 + (n - 1)*abs(incy), abs(incy)
      ! With a factor of zero, y need not have been set.
      if (beta == 0) then
        if (.not. abs(y(i)) <= huge(beta)) y(i) = 0
      end if
      y(i) = beta*y(i)
    end do
  end subroutine scale_by

  ! y = y + alpha A x, or with the transpose of A, which has m rows and n columns
  pure subroutine add_product(transposed, m, n, alpha, a, stored, x, incx, y, incy)
    logical, intent(in) :: transposed
    integer, intent(in) :: m, n, incx, incy
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: alpha, a(*), x(*)
    real(dp), intent(inout) :: y(*)
    real(dp) :: column(m), t
    integer :: i, j, o, kx, ky

    ! Sums grow in variables of their own, so that the adjoint stores none of their steps.
    if (transposed) then
      kx = start(m, incx)
      ky = start(n, incy)
      do j = 1, n
        o = origin(stored, j)
        t = 0
        do i = max(1, j - stored%above), min(m, j + stored%below)
          t = t + a(o + i)*x(kx + i*incx)
        end do
        y(ky + j*incy) = y(ky + j*incy) + alpha*t
      end do
    else
      kx = start(n, incx)
      ky = start(m, incy)
      column = 0
      do j = 1, n
        o = origin(stored, j)
        t = alpha*x(kx + j*incx)
        do i = max(1, j - stored%above), min(m, j + stored%below)
          column(i) = column(i) + a(o + i)*t
        end do
      end do
      do i = 1, m
        y(ky + i*incy) = y(ky + i*incy) + column(i)
      end do
    end if
  end subroutine add_product

  ! y = alpha A x + beta y, for a symmetric A of which one triangle is stored
  pure subroutine symmetric_product(n, alpha, a, stored, x, incx, beta, y, incy)
    integer, intent(in) :: n, incx, incy
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: alpha, a(*), x(*), beta
    real(dp), intent(inout) :: y(*)

    call scale_by(beta, n, y, incy)
    call add_product(.false., n, n, alpha, a, stored, x, incx, y, incy)
    call add_product(.true., n, n, alpha, a, strict(stored), x, incx, y, incy)
  end subroutine symmetric_product

  ! A = A + alpha x y'
  pure subroutine add_outer_product(m, n, alpha, x, incx, y, incy, a, stored)
    integer, intent(in) :: m, n, incx, incy
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: alpha, x(*), y(*)
    real(dp), intent(inout) :: a(*)
    real(dp) :: t
    integer :: i, j, o, kx, ky

    kx = start(m, incx)
    ky = start(n, incy)
    do j = 1, n
      o = origin(stored, j)
      t = alpha*y(ky + j*incy)
      do i = max(1, j - stored%above), min(m, j + stored%below)
        a(o + i) = a(o + i) + x(kx + i*incx)*t
      end do
    end do
  end subroutine add_outer_product

  ! x = T x. A unit triangle has ones on its diagonal, whatever is stored there.
  pure subroutine multiply_triangular(transposed, unit, n, a, stored, x, incx)
    logical, intent(in) :: transposed, unit
    integer, intent(in) :: n, incx
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: x(*)
    real(dp) :: given(n)
    integer :: i, kx

    kx = start(n, incx)
    do i = 1, n
      given(i) = x(kx + i*incx)
      if (.not. unit) x(kx + i*incx) = a(origin(stored, i) + i)*given(i)
    end do
    call add_product(transposed, n, n, 1.0_dp, a, strict(stored), given, 1, x, incx)
  end subroutine multiply_triangular

  ! x = inverse(T) x. Its derivative is the same substitution: dx = inverse(T) (db - dT x).
  pure subroutine solve_triangular(transposed, unit, n, a, stored, x, incx)
    logical, intent(in) :: transposed, unit
    integer, intent(in) :: n, incx
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: x(*)
    type(layout) :: off
    real(dp) :: rest(n), t, found
    integer :: i, j, k, o, kx

    kx = start(n, incx)
    off = strict(stored)
    do i = 1, n
      rest(i) = x(kx + i*incx)
    end do
    do k = 1, n
      j = merge(k, n + 1 - k, stored%above == 0 .neqv. transposed)
      o = origin(stored, j)
      t = rest(j)
      if (transposed) then
        do i = max(1, j - off%above), min(n, j + off%below)
          t = t - a(o + i)*x(kx + i*incx)
        end do
      end if
      found = t
      if (.not. unit) found = found/a(o + j)
      x(kx + j*incx) = found
      if (.not. transposed) then
        do i = max(1, j - off%above), min(n, j + off%below)
          rest(i) = rest(i) - a(o + i)*found
        end do
      end if
    end do
  end subroutine solve_triangular

end module fps_kernels
