! LU and Cholesky factors, stored as LAPACK stores them, and the solves that use them.
!
! The factors themselves carry exact derivatives, so a program may also take a determinant from
! them. Each elimination works in a copy that is only ever added to, and multiplies a row and a
! column that it has taken out. The adjoint then stores no more than the matrix holds.
module fps_factors
  use fps_kernels, only: dp, layout, origin, solve_triangular
  implicit none (type, external)
  private
  public :: factor_lu, solve_dense, solve_banded, factor_cholesky, solve_cholesky

contains

  ! Row interchanges may fill the band beyond ku, up to stored%above. Those of a dense matrix move
  ! whole rows, and those of a band leave the earlier multipliers where they are.
  pure subroutine factor_lu(m, n, ku, a, stored, whole_rows, ipiv, info)
    integer, intent(in) :: m, n, ku
    type(layout), intent(in) :: stored
    logical, intent(in) :: whole_rows
    real(dp), intent(inout) :: a(*)
    integer, intent(out) :: ipiv(*), info
    real(dp) :: work(max(1, stored%base + n*(stored%step + 1))), column(m), pivot, moved, t
    integer :: i, j, k, o, p, last_row, last_column

    do j = 1, n
      o = origin(stored, j)
      do i = max(1, j - stored%above), min(m, j + stored%below)
        work(o + i) = 0
      end do
      do i = max(1, j - ku), min(m, j + stored%below)
        work(o + i) = a(o + i)
      end do
    end do
    info = 0
    last_column = 1
    do k = 1, min(m, n)
      o = origin(stored, k)
      last_row = min(m, k + stored%below)
      p = k - 1 + maxloc(abs(work(o + k:o + last_row)), 1)
      ipiv(k) = p
      pivot = work(o + p)
      if (pivot == 0) then
        if (info == 0) info = k
        cycle
      end if
      last_column = max(last_column, min(p + ku, n))
      do j = merge(1, k, whole_rows), last_column
        o = origin(stored, j)
        moved = work(o + k)
        work(o + k) = work(o + p)
        work(o + p) = moved
      end do
      o = origin(stored, k)
      do i = k + 1, last_row
        t = work(o + i)
        column(i) = t/pivot
        work(o + i) = column(i)
      end do
      do j = k + 1, last_column
        o = origin(stored, j)
        t = work(o + k)
        do i = k + 1, last_row
          work(o + i) = work(o + i) - column(i)*t
        end do
      end do
    end do
    do j = 1, n
      o = origin(stored, j)
      do i = max(1, j - stored%above), min(m, j + stored%below)
        a(o + i) = work(o + i)
      end do
    end do
  end subroutine factor_lu

  pure subroutine interchange(b, i, j)
    real(dp), intent(inout) :: b(*)
    integer, intent(in) :: i, j
    real(dp) :: moved

    moved = b(i)
    b(i) = b(j)
    b(j) = moved
  end subroutine interchange

  pure subroutine solve_dense(transposed, n, a, lda, ipiv, b)
    logical, intent(in) :: transposed
    integer, intent(in) :: n, lda, ipiv(*)
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: b(n)
    integer :: k

    if (transposed) then
      call solve_triangular(.true., .false., n, a, layout(0, lda, 0, 0, n), b, 1)
      call solve_triangular(.true., .true., n, a, layout(0, lda, 0, n, 0), b, 1)
      do k = n, 1, -1
        call interchange(b, k, ipiv(k))
      end do
    else
      do k = 1, n
        call interchange(b, k, ipiv(k))
      end do
      call solve_triangular(.false., .true., n, a, layout(0, lda, 0, n, 0), b, 1)
      call solve_triangular(.false., .false., n, a, layout(0, lda, 0, 0, n), b, 1)
    end if
  end subroutine solve_dense

  pure subroutine solve_banded(transposed, n, a, stored, ipiv, b)
    logical, intent(in) :: transposed
    integer, intent(in) :: n, ipiv(*)
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: b(n)
    type(layout) :: upper
    real(dp) :: t
    integer :: i, k, o

    upper = stored
    upper%below = 0
    if (transposed) then
      call solve_triangular(.true., .false., n, a, upper, b, 1)
      do k = n - 1, 1, -1
        o = origin(stored, k)
        t = b(k)
        do i = k + 1, min(n, k + stored%below)
          t = t - a(o + i)*b(i)
        end do
        b(k) = b(ipiv(k))
        b(ipiv(k)) = t
      end do
    else
      do k = 1, n - 1
        o = origin(stored, k)
        t = b(ipiv(k))
        b(ipiv(k)) = b(k)
        b(k) = t
        do i = k + 1, min(n, k + stored%below)
          b(i) = b(i) - a(o + i)*t
        end do
      end do
      call solve_triangular(.false., .false., n, a, upper, b, 1)
    end if
  end subroutine solve_banded

  ! A = L L' from a lower triangle, or U' U from an upper one.
  pure subroutine factor_cholesky(n, a, stored, info)
    integer, intent(in) :: n
    type(layout), intent(in) :: stored
    real(dp), intent(inout) :: a(*)
    integer, intent(out) :: info
    ! Entry (j + i, j) of the lower triangle is work(i, j).
    real(dp) :: work(0:stored%below + stored%above, n), column(0:stored%below + stored%above), t
    integer :: i, j, k, width

    width = stored%below + stored%above
    do j = 1, n
      do i = 0, min(width, n - j)
        work(i, j) = a(place(stored, j + i, j))
      end do
    end do
    info = 0
    do k = 1, n
      t = work(0, k)
      if (.not. t > 0) then
        info = k
        exit
      end if
      column(0) = sqrt(t)
      do i = 1, min(width, n - k)
        t = work(i, k)
        column(i) = t/column(0)
      end do
      do j = 0, min(width, n - k)
        a(place(stored, k + j, k)) = column(j)
      end do
      do j = 1, min(width, n - k)
        do i = j, min(width, n - k)
          work(i - j, k + j) = work(i - j, k + j) - column(i)*column(j)
        end do
      end do
    end do
  end subroutine factor_cholesky

  ! Of entry (i, j) of a symmetric matrix, for i >= j.
  pure integer function place(stored, i, j)
    type(layout), intent(in) :: stored
    integer, intent(in) :: i, j
    place = origin(stored, j) + i
    if (stored%below == 0) place = origin(stored, i) + j
  end function place

  pure subroutine solve_cholesky(n, nrhs, a, stored, b, ldb)
    integer, intent(in) :: n, nrhs, ldb
    type(layout), intent(in) :: stored
    real(dp), intent(in) :: a(*)
    real(dp), intent(inout) :: b(*)
    integer :: j

    do j = 0, nrhs - 1
      call solve_triangular(stored%below == 0, .false., n, a, stored, b(1 + j*ldb), 1)
      call solve_triangular(stored%below /= 0, .false., n, a, stored, b(1 + j*ldb), 1)
    end do
  end subroutine solve_cholesky

end module fps_factors
