! The rules for the vector operations of BLAS.
module fps_level1
  use fps_kernels, only: dp, start
  implicit none (type, external)
  public

contains

  pure subroutine daxpy(n, alpha, x, incx, y, incy)
    integer, intent(in) :: n, incx, incy
    real(dp), intent(in) :: alpha, x(*)
    real(dp), intent(inout) :: y(*)
    integer :: i, kx, ky

    kx = start(n, incx)
    ky = start(n, incy)
    do i = 1, n
      y(ky + i*incy) = y(ky + i*incy) + alpha*x(kx + i*incx)
    end do
  end subroutine daxpy

  pure subroutine dcopy(n, x, incx, y, incy)
    integer, intent(in) :: n, incx, incy
    real(dp), intent(in) :: x(*)
    real(dp), intent(inout) :: y(*)
    integer :: i, kx, ky

    kx = start(n, incx)
    ky = start(n, incy)
    do i = 1, n
      y(ky + i*incy) = x(kx + i*incx)
    end do
  end subroutine dcopy

  pure subroutine dswap(n, x, incx, y, incy)
    integer, intent(in) :: n, incx, incy
    real(dp), intent(inout) :: x(*), y(*)
    real(dp) :: t
    integer :: i, kx, ky

    kx = start(n, incx)
    ky = start(n, incy)
    do i = 1, n
      t = x(kx + i*incx)
      x(kx + i*incx) = y(ky + i*incy)
      y(ky + i*incy) = t
    end do
  end subroutine dswap

  pure subroutine drot(n, x, incx, y, incy, c, s)
    integer, intent(in) :: n, incx, incy
    real(dp), intent(in) :: c, s
    real(dp), intent(inout) :: x(*), y(*)
    real(dp) :: t
    integer :: i, kx, ky

    kx = start(n, incx)
    ky = start(n, incy)
    do i = 1, n
      t = c*x(kx + i*incx) + s*y(ky + i*incy)
      y(ky + i*incy) = c*y(ky + i*incy) - s*x(kx + i*incx)
      x(kx + i*incx) = t
    end do
  end subroutine drot

  pure subroutine drotg(a, b, c, s)
    real(dp), intent(inout) :: a, b, c, s
    real(dp) :: r, z

    r = sign(hypot(a, b), merge(a, b, abs(a) > abs(b)))
    c = 1
    s = 0
    z = 0
    if (r /= 0) then
      c = a/r
      s = b/r
      z = 1
      if (c /= 0) z = 1/c
      if (abs(a) > abs(b)) z = s
    end if
    a = r
    b = z
  end subroutine drotg

  pure subroutine dscal(n, alpha, x, incx)
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: alpha
    real(dp), intent(inout) :: x(*)
    integer :: i

    if (incx < 1) return
    do i = 0, n - 1
      x(1 + i*incx) = alpha*x(1 + i*incx)
    end do
  end subroutine dscal

  pure real(dp) function ddot(n, x, incx, y, incy)
    integer, intent(in) :: n, incx, incy
    real(dp), intent(in) :: x(*), y(*)
    integer :: i, kx, ky

    ddot = 0
    kx = start(n, incx)
    ky = start(n, incy)
    do i = 1, n
      ddot = ddot + x(kx + i*incx)*y(ky + i*incy)
    end do
  end function ddot

  pure real(dp) function dnrm2(n, x, incx)
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: x(*)
    integer :: i

    dnrm2 = norm2([(x(1 + i*abs(incx)), i=0, n - 1)])
  end function dnrm2

  pure real(dp) function dasum(n, x, incx)
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: x(*)

    dasum = 0
    if (incx > 0) dasum = sum(abs(x(:1 + (n - 1)*incx:incx)))
  end function dasum

  pure integer function idamax(n, x, incx)
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: x(*)

    idamax = 0
    if (incx > 0) idamax = maxloc(abs(x(:1 + (n - 1)*incx:incx)), 1)
  end function idamax

end module fps_level1
