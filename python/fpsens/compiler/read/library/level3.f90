! The rules for products of matrices and for triangular solves with many right sides.
module fps_level3
  use fps_kernels, only: dp, is, full, triangle, scale_by, add_product, solve_triangular
  implicit none (type, external)
  public

contains

  pure subroutine dgemm(transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
    character(*), intent(in) :: transa, transb
    integer, intent(in) :: m, n, k, lda, ldb, ldc
    real(dp), intent(in) :: alpha, a(*), b(*), beta
    real(dp), intent(inout) :: c(*)
    integer :: j, rows, columns, down, across

    rows = merge(m, k, is(transa, "Nn"))
    columns = m + k - rows
    down = merge(1, ldb, is(transb, "Nn"))
    across = 1 + ldb - down
    do j = 0, n - 1
      call scale_by(beta, m, c(1 + j*ldc), 1)
      call add_product(.not. is(transa, "Nn"), rows, columns, alpha, a, full(rows, columns, &
        lda), b(1 + j*across), down, c(1 + j*ldc), 1)
    end do
  end subroutine dgemm

  pure subroutine dtrsm(side, uplo, transa, diag, m, n, alpha, a, lda, b, ldb)
    character(*), intent(in) :: side, uplo, transa, diag
    integer, intent(in) :: m, n, lda, ldb
    real(dp), intent(in) :: alpha, a(*)
    real(dp), intent(inout) :: b(*)
    integer :: j, order, down, across

    ! From the right, each row of B is solved with the transpose.
    order = merge(m, n, is(side, "Ll"))
    down = merge(1, ldb, is(side, "Ll"))
    across = 1 + ldb - down
    do j = 0, m + n - order - 1
      call scale_by(alpha, order, b(1 + j*across), down)
      call solve_triangular(is(transa, "Nn") .neqv. is(side, "Ll"), is(diag, "Uu"), order, a, &
        triangle(uplo, order, lda), b(1 + j*across), down)
    end do
  end subroutine dtrsm

end module fps_level3
