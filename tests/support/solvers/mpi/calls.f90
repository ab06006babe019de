! A step that applies each MPI call to a part of the state of its own, on three ranks.
! The cases are spread over several routines, since Tapenade is slow on a long one.
module setting
  use mpi
  implicit none
  integer, parameter :: n = 6, cases = 32
  integer :: rank, ranks, left, right, below, above, ring, halves, every_other, corner, ierr
  integer :: waiting(2)
  type link
    real(8), allocatable :: inbox(:)
  end type
  type(link) :: links(2)
end module

module calls
  use setting
  implicit none
contains
  subroutine begin_exchange(a, b, requests)
    real(8) :: a(n), b(n)
    integer :: requests(2)
    call mpi_irecv(b(2), 3, mpi_real8, left, 1, ring, requests(1), ierr)
    call mpi_isend(a, 3, mpi_real8, right, 1, ring, requests(2), ierr)
  end subroutine

  subroutine end_exchange(requests)
    integer :: requests(2)
    call mpi_waitall(2, requests, mpi_statuses_ignore, ierr)
  end subroutine

  subroutine end_and_use(b)
    real(8) :: b(n)
    call end_exchange(waiting)
    b(1) = b(2) * b(3)
  end subroutine

  subroutine apply1(which, a, b)
    include 'locals.inc'
    select case (which)
    case (1) ! send and recv
      if (rank == 0) call mpi_send(a, 4, mpi_real8, 2, 5, mpi_comm_world, ierr)
      if (rank == 2) call mpi_recv(b, n, mpi_real8, 0, 5, mpi_comm_world, status, ierr)
    case (2) ! any source and any tag
      if (rank > 0) call mpi_ssend(a, 2, mpi_real8, 0, 10 + rank, mpi_comm_world, ierr)
      do k = 1, merge(2, 0, rank == 0)
        call mpi_recv(grid, 2, mpi_real8, mpi_any_source, mpi_any_tag, mpi_comm_world, status, ierr)
        b(2 * status(mpi_source):2 * status(mpi_source) + 1) = grid(:2, 1) * status(mpi_tag)
      end do
      call mpi_barrier(mpi_comm_world, ierr)
    case (3) ! sendrecv
      call mpi_sendrecv(a, 3, mpi_real8, right, 0, b(4), 3, mpi_real8, left, 0, ring, status, ierr)
    case (4) ! null neighbours
      call mpi_sendrecv(a(2:3), 2, mpi_real8, above, 0, b(5:6), 2, mpi_real8, below, 0, &
        mpi_comm_world, mpi_status_ignore, ierr)
      call mpi_irecv(b, 1, mpi_real8, above, 1, mpi_comm_world, requests(1), ierr)
      call mpi_isend(a(6), 1, mpi_real8, below, 1, mpi_comm_world, requests(2), ierr)
      call mpi_waitall(2, requests, statuses, ierr)
    case (5) ! sendrecv_replace
      b = a
      call mpi_sendrecv_replace(b, 4, mpi_real8, left, 0, right, 0, ring, status, ierr)
    end select
  end subroutine

  subroutine apply2(which, a, b)
    include 'locals.inc'
    select case (which)
    case (6) ! wait, with two messages of one tag that are waited for in the other order
      call mpi_irecv(b(1), 2, mpi_real8, left, 7, ring, requests(1), ierr)
      call mpi_irecv(b(3), 2, mpi_real8, left, 7, ring, requests(2), ierr)
      call mpi_issend(a(5), 2, mpi_real8, right, 7, ring, requests(3), ierr)
      call mpi_isend(a(2), 2, mpi_real8, right, 7, ring, requests(4), ierr)
      do k = 4, 1, -1
        call mpi_wait(requests(k), status, ierr)
      end do
    case (7) ! waitany, into components
      do k = 1, 2
        call mpi_irecv(links(k)%inbox, 3, mpi_real8, merge(left, right, k == 1), k, ring, requests(k), ierr)
      end do
      call mpi_isend(a, 3, mpi_real8, right, 1, ring, requests(3), ierr)
      call mpi_isend(a(4), 3, mpi_real8, left, 2, ring, requests(4), ierr)
      do k = 1, 4
        call mpi_waitany(4, requests, at, status, ierr)
        if (at <= 2) b(3 * at - 2:3 * at) = links(at)%inbox
      end do
    case (8) ! a wait in a routine that lacks the buffer
      call begin_exchange(a, b, requests)
      b(6) = a(1) * a(2)
      call end_exchange(requests)
    case (9) ! a wait in a routine that goes on to use it
      call begin_exchange(a, b, waiting)
      call end_and_use(b)
    end select
  end subroutine

  subroutine apply3(which, a, b)
    include 'locals.inc'
    select case (which)
    case (10) ! to itself, with sections that have gaps
      call mpi_sendrecv(a(1::2), 3, mpi_real8, rank, 0, b(2::2), 3, mpi_real8, rank, 0, ring, status, ierr)
    case (11) ! vector
      call mpi_sendrecv(a(2), 1, every_other, right, 0, b, 3, mpi_real8, left, 0, ring, status, ierr)
    case (12) ! subarray
      grid = reshape(b, [3, 2])
      call mpi_irecv(grid, 1, corner, left, 0, ring, requests(1), ierr)
      call mpi_send(a, 4, mpi_real8, right, 0, ring, ierr)
      call mpi_wait(requests(1), status, ierr)
      b = reshape(grid, [n])
    case (13) ! a type and a shift that are made in the step
      call mpi_type_vector(2, 2, 4, mpi_real8, column, ierr)
      call mpi_type_commit(column, ierr)
      call mpi_cart_shift(ring, 0, 2, at, next, ierr)
      call mpi_sendrecv(a, 1, column, next, 0, b, 1, column, at, 0, ring, status, ierr)
      call mpi_type_free(column, ierr)
    case (14) ! bcast
      b = a
      call mpi_bcast(b(2), 4, mpi_real8, 1, mpi_comm_world, ierr)
    end select
  end subroutine

  subroutine apply4(which, a, b)
    include 'locals.inc'
    select case (which)
    case (15) ! reduce, sum
      call mpi_reduce(a, b, 4, mpi_real8, mpi_sum, 2, mpi_comm_world, ierr)
    case (16) ! reduce, max, in place
      b = a
      if (rank == 1) then
        call mpi_reduce(mpi_in_place, b, n, mpi_real8, mpi_max, 1, mpi_comm_world, ierr)
      else
        call mpi_reduce(a, grid, n, mpi_real8, mpi_max, 1, mpi_comm_world, ierr)
      end if
    case (17) ! reduce, min
      call mpi_reduce(a, b, n, mpi_real8, mpi_min, 0, mpi_comm_world, ierr)
    case (18) ! allreduce, sum, in single precision
      single = a(:2)
      call mpi_allreduce(single, total, 2, mpi_real, mpi_sum, mpi_comm_world, ierr)
      b(3:4) = total
    case (19) ! allreduce, max, of a value that all ranks hold
      call mpi_bcast(a(1), 1, mpi_real8, 2, mpi_comm_world, ierr)
      call mpi_allreduce(a, b, n, mpi_real8, mpi_max, mpi_comm_world, ierr)
    case (20) ! allreduce, min, in place, on the user's communicator
      b = a
      call mpi_allreduce(mpi_in_place, b, n, mpi_real8, mpi_min, halves, ierr)
    end select
  end subroutine

  subroutine apply5(which, a, b)
    include 'locals.inc'
    select case (which)
    case (21) ! integers and logicals
      call mpi_allreduce(rank + 1, k, 1, mpi_integer, mpi_sum, mpi_comm_world, ierr)
      call mpi_allreduce(rank > 1, is_large, 1, mpi_logical, mpi_lor, mpi_comm_world, ierr)
      if (is_large) b = a * k
    case (22) ! gather
      call mpi_gather(a, 2, mpi_real8, b, 2, mpi_real8, 1, mpi_comm_world, ierr)
    case (23) ! gatherv, in place
      b = a
      if (rank == 0) then
        call mpi_gatherv(mpi_in_place, 0, mpi_real8, b, counts, starts, mpi_real8, 0, ring, ierr)
      else
        call mpi_gatherv(a, counts(rank + 1), mpi_real8, grid, counts, starts, mpi_real8, 0, ring, ierr)
      end if
    case (24) ! allgather, in place
      b = a
      call mpi_allgather(mpi_in_place, 0, mpi_datatype_null, b, 2, mpi_real8, ring, ierr)
    case (25) ! allgatherv
      call mpi_allgatherv(a, counts(rank + 1), mpi_real8, b, counts, starts, mpi_real8, ring, ierr)
    end select
  end subroutine

  subroutine apply6(which, a, b)
    include 'locals.inc'
    select case (which)
    case (26) ! scatter, in place
      if (rank == 2) then
        call mpi_scatter(a, 2, mpi_real8, mpi_in_place, 2, mpi_real8, 2, ring, ierr)
      else
        call mpi_scatter(grid, 2, mpi_real8, b(3), 2, mpi_real8, 2, ring, ierr)
      end if
    case (27) ! scatterv
      call mpi_scatterv(a, counts, starts, mpi_real8, b, counts(rank + 1), mpi_real8, 0, ring, ierr)
    case (28) ! alltoall
      call mpi_alltoall(a, 2, mpi_real8, b, 2, mpi_real8, ring, ierr)
    case (29) ! alltoallv
      call mpi_alltoallv(a, counts, starts, mpi_real8, b, [(counts(rank + 1), k = 1, 3)], [0, 2, 4], &
        mpi_real8, ring, ierr)
    case (30) ! mpif.h
      call by_header(a, b)
    case (31) ! mpi_f08
      call by_types(a, b)
    case (32) ! a constant that is received into what has derivatives
      b = a
      grid = 2
      if (rank == 0) call mpi_send(grid, 2, mpi_real8, 1, 0, ring, ierr)
      if (rank == 1) call mpi_recv(b, 2, mpi_real8, 0, 0, ring, status, ierr)
    end select
  end subroutine
end module

subroutine by_types(a, b)
  use mpi_f08
  use setting, only: left, right
  implicit none
  real(8) :: a(6), b(6)
  type(mpi_request) :: requests(2)
  type(mpi_status) :: statuses(2)
  type(mpi_comm) :: copy
  call mpi_comm_dup(mpi_comm_world, copy)
  call mpi_irecv(b, 2, mpi_real8, left, 3, copy, requests(1))
  call mpi_isend(buf=a, count=2, datatype=mpi_real8, dest=right, tag=3, comm=copy, request=requests(2))
  call mpi_waitall(2, requests, statuses)
  if (requests(1) == mpi_request_null) b(3) = a(3) * (1 + statuses(1)%mpi_source)
  call mpi_comm_free(copy)
end

subroutine fps_sizes(nz, nx, ny)
  use setting
  integer :: nz, nx, ny
  nz = n * cases
  nx = 1
  ny = 1
end

subroutine fps_init(nz, nx, z, x)
  use setting
  integer :: nz, nx, k
  real(8) :: z(nz), x(nx)
  call mpi_init(ierr)
  call mpi_comm_rank(mpi_comm_world, rank, ierr)
  call mpi_comm_size(mpi_comm_world, ranks, ierr)
  call mpi_cart_create(mpi_comm_world, 1, [ranks], [.true.], .false., ring, ierr)
  call mpi_cart_shift(ring, 0, 1, left, right, ierr)
  call mpi_comm_split(mpi_comm_world, mod(rank, 2), -rank, halves, ierr)
  below = merge(mpi_proc_null, rank - 1, rank == 0)
  above = merge(mpi_proc_null, rank + 1, rank == ranks - 1)
  call mpi_type_vector(3, 1, 2, mpi_real8, every_other, ierr)
  call mpi_type_commit(every_other, ierr)
  call mpi_type_create_subarray(2, [3, 2], [2, 2], [1, 0], mpi_order_fortran, mpi_real8, corner, ierr)
  call mpi_type_commit(corner, ierr)
  do k = 1, 2
    if (.not. allocated(links(k)%inbox)) allocate (links(k)%inbox(3))
  end do
  z = 0.5
  x = 0.7d0
end

subroutine fps_step(nz, nx, z, x)
  use calls
  integer :: nz, nx, which
  real(8) :: z(n, cases), x(nx), a(n), b(n)
  do which = 1, cases
    a = sin(x(1) * z(:, which))
    b = z(:, which) / 2
    call apply1(which, a, b)
    call apply2(which, a, b)
    call apply3(which, a, b)
    call apply4(which, a, b)
    call apply5(which, a, b)
    call apply6(which, a, b)
    z(:, which) = b * cos(z(:, which)) / 30
  end do
end

subroutine fps_response(nz, nx, ny, z, x, y)
  use setting
  integer :: nz, nx, ny
  real(8) :: z(nz), x(nx), y(ny)
  call mpi_reduce(x(1) * sum(z**2), y, 1, mpi_real8, mpi_sum, 0, mpi_comm_world, ierr)
end
