! The rules for LAPACK's solves with pivoting: dense, banded and tridiagonal.
module fps_general
  use fps_kernels, only: dp, is, full, banded
  use fps_factors, only: factor_lu, solve_dense, solve_banded
  implicit none (type, external)
  public

contains

  pure subroutine dgetrf(m, n, a, lda, ipiv, info)
    integer, intent(in) :: m, n, lda
    real(dp), intent(inout) :: a(*)
    integer, intent(out) :: ipiv(*), info

    call factor_lu(m, n, n, a, full(m, n, lda), .true., ipiv, info)
  end subroutine dgetrf

  pure subroutine dgetrs(trans, n, nrhs, a, lda, ipiv, b, ldb, info)
    character(*), intent(in) :: trans
    integer, intent(in) :: n, nrhs, lda, ldb, ipiv(*)
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info
    integer :: j

    info = 0
    do j = 0, nrhs - 1
      call solve_dense(.not. is(trans, "Nn"), n, a, lda, ipiv, b(1 + j*ldb))
    end do
  end subroutine dgetrs

  pure subroutine dgesv(n, nrhs, a, lda, ipiv, b, ldb, info)
    integer, intent(in) :: n, nrhs, lda, ldb
    real(dp), intent(inout) :: a(*), b(*)
    integer, intent(out) :: ipiv(*), info

    call dgetrf(n, n, a, lda, ipiv, info)
    if (info == 0) call dgetrs("N", n, nrhs, a, lda, ipiv, b, ldb, info)
  end subroutine dgesv

  pure subroutine dgetri(n, a, lda, ipiv, work, lwork, info)
    integer, intent(in) :: n, lda, lwork, ipiv(*)
    real(dp), intent(inout) :: a(*), work(*)
    integer, intent(out) :: info
    real(dp) :: inverse(n, n)
    integer :: j

    info = 0
    work(1) = max(1, n)
    if (lwork == -1) return
    do j = n, 1, -1
      if (a(j + (j - 1)*lda) == 0) info = j
    end do
    if (info /= 0) return
    inverse = 0
    do j = 1, n
      inverse(j, j) = 1
    end do
    call dgetrs("N", n, n, a, lda, ipiv, inverse, n, info)
    do j = 0, n - 1
      a(1 + j*lda:n + j*lda) = inverse(:, j + 1)
    end do
  end subroutine dgetri

  pure subroutine dgbtrf(m, n, kl, ku, ab, ldab, ipiv, info)
    integer, intent(in) :: m, n, kl, ku, ldab
    real(dp), intent(inout) :: ab(*)
    integer, intent(out) :: ipiv(*), info

    call factor_lu(m, n, ku, ab, banded(kl, kl + ku, ldab), .false., ipiv, info)
  end subroutine dgbtrf

  pure subroutine dgbtrs(trans, n, kl, ku, nrhs, ab, ldab, ipiv, b, ldb, info)
    character(*), intent(in) :: trans
    integer, intent(in) :: n, kl, ku, nrhs, ldab, ldb, ipiv(*)
    real(dp), intent(in) :: ab(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info
    integer :: j

    info = 0
    do j = 0, nrhs - 1
      call solve_banded(.not. is(trans, "Nn"), n, ab, banded(kl, kl + ku, ldab), ipiv, b(1 + j*ldb))
    end do
  end subroutine dgbtrs

  pure subroutine dgbsv(n, kl, ku, nrhs, ab, ldab, ipiv, b, ldb, info)
    integer, intent(in) :: n, kl, ku, nrhs, ldab, ldb
    real(dp), intent(inout) :: ab(*), b(*)
    integer, intent(out) :: ipiv(*), info

    call dgbtrf(n, n, kl, ku, ab, ldab, ipiv, info)
    if (info == 0) call dgbtrs("N", n, kl, ku, nrhs, ab, ldab, ipiv, b, ldb, info)
  end subroutine dgbsv

  pure subroutine dgttrf(n, dl, d, du, du2, ipiv, info)
    integer, intent(in) :: n
    real(dp), intent(inout) :: dl(*), d(*), du(*), du2(*)
    integer, intent(out) :: ipiv(*), info
    real(dp) :: band(4, n)

    band(2, 2:) = du(:n - 1)
    band(3, :) = d(:n)
    band(4, :n - 1) = dl(:n - 1)
    call dgbtrf(n, n, 1, 1, band, 4, ipiv, info)
    du2(:n - 2) = band(1, 3:)
    du(:n - 1) = band(2, 2:)
    d(:n) = band(3, :)
    dl(:n - 1) = band(4, :n - 1)
  end subroutine dgttrf

  pure subroutine dgttrs(trans, n, nrhs, dl, d, du, du2, ipiv, b, ldb, info)
    character(*), intent(in) :: trans
    integer, intent(in) :: n, nrhs, ldb, ipiv(*)
    real(dp), intent(in) :: dl(*), d(*), du(*), du2(*)
    real(dp), intent(inout) :: b(*)
    integer, intent(out) :: info
    real(dp) :: band(4, n)

    band(1, 3:) = du2(:n - 2)
    band(2, 2:) = du(:n - 1)
    band(3, :) = d(:n)
    band(4, :n - 1) = dl(:n - 1)
    call dgbtrs(trans, n, 1, 1, nrhs, band, 4, ipiv, b, ldb, info)
  end subroutine dgttrs

  ! It leaves the second diagonal of U in DL.
  pure subroutine dgtsv(n, nrhs, dl, d, du, b, ldb, info)
    integer, intent(in) :: n, nrhs, ldb
    real(dp), intent(inout) :: dl(*), d(*), du(*), b(*)
    integer, intent(out) :: info
    real(dp) :: multipliers(n)
    integer :: ipiv(n)

    multipliers(:n - 1) = dl(:n - 1)
    call dgttrf(n, multipliers, d, du, dl, ipiv, info)
    if (info == 0) call dgttrs("N", n, nrhs, multipliers, d, du, dl, ipiv, b, ldb, info)
  end subroutine dgtsv

end module fps_general
