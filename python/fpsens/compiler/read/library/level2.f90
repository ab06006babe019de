! The rules for the matrix-vector operations of BLAS.
module fps_level2
  use fps_kernels, only: dp, is, full, banded, triangle, banded_triangle, packed_triangle, &
    scale_by, add_product, symmetric_product, add_outer_product, multiply_triangular, &
    solve_triangular
  implicit none (type, external)
  public

contains

  pure subroutine dgemv(trans, m, n, alpha, a, lda, x, incx, beta, y, incy)
    character(*), intent(in) :: trans
    integer, intent(in) :: m, n, lda, incx, incy
    real(dp), intent(in) :: alpha, a(*), x(*), beta
    real(dp), intent(inout) :: y(*)

    if (m == 0 .or. n == 0) return
    call scale_by(beta, merge(m, n, is(trans, "Nn")), y, incy)
    call add_product(.not. is(trans, "Nn"), m, n, alpha, a, full(m, n, lda), x, incx, y, incy)
  end subroutine dgemv

  pure subroutine dgbmv(trans, m, n, kl, ku, alpha, a, lda, x, incx, beta, y, incy)
    character(*), intent(in) :: trans
    integer, intent(in) :: m, n, kl, ku, lda, incx, incy
    real(dp), intent(in) :: alpha, a(*), x(*), beta
    real(dp), intent(inout) :: y(*)

    if (m == 0 .or. n == 0) return
    call scale_by(beta, merge(m, n, is(trans, "Nn")), y, incy)
    call add_product(.not. is(trans, "Nn"), m, n, alpha, a, banded(kl, ku, lda), x, incx, y, incy)
  end subroutine dgbmv

  pure subroutine dsymv(uplo, n, alpha, a, lda, x, incx, beta, y, incy)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, lda, incx, incy
    real(dp), intent(in) :: alpha, a(*), x(*), beta
    real(dp), intent(inout) :: y(*)

    call symmetric_product(n, alpha, a, triangle(uplo, n, lda), x, incx, beta, y, incy)
  end subroutine dsymv

  pure subroutine dsbmv(uplo, n, k, alpha, a, lda, x, incx, beta, y, incy)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, k, lda, incx, incy
    real(dp), intent(in) :: alpha, a(*), x(*), beta
    real(dp), intent(inout) :: y(*)

    call symmetric_product(n, alpha, a, banded_triangle(uplo, k, lda), x, incx, beta, y, incy)
  end subroutine dsbmv

  pure subroutine dspmv(uplo, n, alpha, ap, x, incx, beta, y, incy)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, incx, incy
    real(dp), intent(in) :: alpha, ap(*), x(*), beta
    real(dp), intent(inout) :: y(*)

    call symmetric_product(n, alpha, ap, packed_triangle(uplo, n), x, incx, beta, y, incy)
  end subroutine dspmv

  pure subroutine dtrmv(uplo, trans, diag, n, a, lda, x, incx)
    character(*), intent(in) :: uplo, trans, diag
    integer, intent(in) :: n, lda, incx
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: x(*)

    call multiply_triangular(.not. is(trans, "Nn"), is(diag, "Uu"), n, a, triangle(uplo, n, &
      lda), x, incx)
  end subroutine dtrmv

  pure subroutine dtbmv(uplo, trans, diag, n, k, a, lda, x, incx)
    character(*), intent(in) :: uplo, trans, diag
    integer, intent(in) :: n, k, lda, incx
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: x(*)

    call multiply_triangular(.not. is(trans, "Nn"), is(diag, "Uu"), n, a, &
      banded_triangle(uplo, k, lda), x, incx)
  end subroutine dtbmv

  pure subroutine dtpmv(uplo, trans, diag, n, ap, x, incx)
    character(*), intent(in) :: uplo, trans, diag
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: ap(*)
    real(dp), intent(inout) :: x(*)

    call multiply_triangular(.not. is(trans, "Nn"), is(diag, "Uu"), n, ap, &
      packed_triangle(uplo, n), x, incx)
  end subroutine dtpmv

  pure subroutine dtrsv(uplo, trans, diag, n, a, lda, x, incx)
    character(*), intent(in) :: uplo, trans, diag
    integer, intent(in) :: n, lda, incx
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: x(*)

    call solve_triangular(.not. is(trans, "Nn"), is(diag, "Uu"), n, a, triangle(uplo, n, lda), &
      x, incx)
  end subroutine dtrsv

  pure subroutine dtbsv(uplo, trans, diag, n, k, a, lda, x, incx)
    character(*), intent(in) :: uplo, trans, diag
    integer, intent(in) :: n, k, lda, incx
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: x(*)

    call solve_triangular(.not. is(trans, "Nn"), is(diag, "Uu"), n, a, banded_triangle(uplo, &
      k, lda), x, incx)
  end subroutine dtbsv

  pure subroutine dtpsv(uplo, trans, diag, n, ap, x, incx)
    character(*), intent(in) :: uplo, trans, diag
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: ap(*)
    real(dp), intent(inout) :: x(*)

    call solve_triangular(.not. is(trans, "Nn"), is(diag, "Uu"), n, ap, packed_triangle(uplo, &
      n), x, incx)
  end subroutine dtpsv

  pure subroutine dger(m, n, alpha, x, incx, y, incy, a, lda)
    integer, intent(in) :: m, n, incx, incy, lda
    real(dp), intent(in) :: alpha, x(*), y(*)
    real(dp), intent(inout) :: a(*)

    call add_outer_product(m, n, alpha, x, incx, y, incy, a, full(m, n, lda))
  end subroutine dger

  pure subroutine dsyr(uplo, n, alpha, x, incx, a, lda)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, incx, lda
    real(dp), intent(in) :: alpha, x(*)
    real(dp), intent(inout) :: a(*)

    call add_outer_product(n, n, alpha, x, incx, x, incx, a, triangle(uplo, n, lda))
  end subroutine dsyr

  pure subroutine dsyr2(uplo, n, alpha, x, incx, y, incy, a, lda)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, incx, incy, lda
    real(dp), intent(in) :: alpha, x(*), y(*)
    real(dp), intent(inout) :: a(*)

    call add_outer_product(n, n, alpha, x, incx, y, incy, a, triangle(uplo, n, lda))
    call add_outer_product(n, n, alpha, y, incy, x, incx, a, triangle(uplo, n, lda))
  end subroutine dsyr2

  pure subroutine dspr(uplo, n, alpha, x, incx, ap)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, incx
    real(dp), intent(in) :: alpha, x(*)
    real(dp), intent(inout) :: ap(*)

    call add_outer_product(n, n, alpha, x, incx, x, incx, ap, packed_triangle(uplo, n))
  end subroutine dspr

  pure subroutine dspr2(uplo, n, alpha, x, incx, y, incy, ap)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, incx, incy
    real(dp), intent(in) :: alpha, x(*), y(*)
    real(dp), intent(inout) :: ap(*)

    call add_outer_product(n, n, alpha, x, incx, y, incy, ap, packed_triangle(uplo, n))
    call add_outer_product(n, n, alpha, y, incy, x, incx, ap, packed_triangle(uplo, n))
  end subroutine dspr2

end module fps_level2
