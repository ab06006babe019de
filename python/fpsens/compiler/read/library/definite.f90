! The rules for LAPACK's positive definite solves: dense, banded, packed and tridiagonal.
module fps_definite
  use fps_kernels, only: dp, triangle, banded_triangle, packed_triangle
  use fps_factors, only: factor_cholesky, solve_cholesky
  implicit none (type, external)
  public

contains

  pure subroutine dpotrf(uplo, n, a, lda, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, lda
    real(dp), intent(inout) :: a(*)
    integer, intent(out) :: info

    call factor_cholesky(n, a, triangle(uplo, n, lda), info)
  end subroutine dpotrf

  pure subroutine dpotrs(uplo, n, nrhs, a, lda, b, ldb, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, nrhs, lda, ldb
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info

    info = 0
    call solve_cholesky(n, nrhs, a, triangle(uplo, n, lda), b, ldb)
  end subroutine dpotrs

  pure subroutine dposv(uplo, n, nrhs, a, lda, b, ldb, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, nrhs, lda, ldb
    real(dp), intent(inout) :: a(*), b(*)
    integer, intent(out) :: info

    call dpotrf(uplo, n, a, lda, info)
    if (info == 0) call dpotrs(uplo, n, nrhs, a, lda, b, ldb, info)
  end subroutine dposv

  pure subroutine dpbtrf(uplo, n, kd, ab, ldab, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, kd, ldab
    real(dp), intent(inout) :: ab(*)
    integer, intent(out) :: info

    call factor_cholesky(n, ab, banded_triangle(uplo, kd, ldab), info)
  end subroutine dpbtrf

  pure subroutine dpbtrs(uplo, n, kd, nrhs, ab, ldab, b, ldb, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, kd, nrhs, ldab, ldb
    real(dp), intent(in) :: ab(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info

    info = 0
    call solve_cholesky(n, nrhs, ab, banded_triangle(uplo, kd, ldab), b, ldb)
  end subroutine dpbtrs

  pure subroutine dpbsv(uplo, n, kd, nrhs, ab, ldab, b, ldb, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, kd, nrhs, ldab, ldb
    real(dp), intent(inout) :: ab(*), b(*)
    integer, intent(out) :: info

    call dpbtrf(uplo, n, kd, ab, ldab, info)
    if (info == 0) call dpbtrs(uplo, n, kd, nrhs, ab, ldab, b, ldb, info)
  end subroutine dpbsv

  pure subroutine dpptrf(uplo, n, ap, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n
    real(dp), intent(inout) :: ap(*)
    integer, intent(out) :: info

    call factor_cholesky(n, ap, packed_triangle(uplo, n), info)
  end subroutine dpptrf

  pure subroutine dpptrs(uplo, n, nrhs, ap, b, ldb, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, nrhs, ldb
    real(dp), intent(in) :: ap(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info

    info = 0
    call solve_cholesky(n, nrhs, ap, packed_triangle(uplo, n), b, ldb)
  end subroutine dpptrs

  pure subroutine dppsv(uplo, n, nrhs, ap, b, ldb, info)
    character(*), intent(in) :: uplo
    integer, intent(in) :: n, nrhs, ldb
    real(dp), intent(inout) :: ap(*), b(*)
    integer, intent(out) :: info

    call dpptrf(uplo, n, ap, info)
    if (info == 0) call dpptrs(uplo, n, nrhs, ap, b, ldb, info)
  end subroutine dppsv

  ! A = L D L', with the subdiagonal of L in E.
  pure subroutine dpttrf(n, d, e, info)
    integer, intent(in) :: n
    real(dp), intent(inout) :: d(*), e(*)
    integer, intent(out) :: info
    integer :: i

    info = 0
    do i = 1, n
      if (.not. d(i) > 0) info = i
      if (info /= 0 .or. i == n) exit
      d(i + 1) = d(i + 1) - e(i)**2/d(i)
      e(i) = e(i)/d(i)
    end do
  end subroutine dpttrf

  pure subroutine dpttrs(n, nrhs, d, e, b, ldb, info)
    integer, intent(in) :: n, nrhs, ldb
    real(dp), intent(in) :: d(*), e(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info
    integer :: i, o

    info = 0
    do o = 0, (nrhs - 1)*ldb, ldb
      do i = 2, n
        b(o + i) = b(o + i) - e(i - 1)*b(o + i - 1)
      end do
      b(o + 1:o + n) = b(o + 1:o + n)/d(:n)
      do i = n - 1, 1, -1
        b(o + i) = b(o + i) - e(i)*b(o + i + 1)
      end do
    end do
  end subroutine dpttrs

  pure subroutine dptsv(n, nrhs, d, e, b, ldb, info)
    integer, intent(in) :: n, nrhs, ldb
    real(dp), intent(inout) :: d(*), e(*), b(*)
    integer, intent(out) :: info

    call dpttrf(n, d, e, info)
    if (info == 0) call dpttrs(n, nrhs, d, e, b, ldb, info)
  end subroutine dptsv

end module fps_definite
