! The temperature of a thin square fin, by Jacobi's iteration on a Cartesian grid of ranks.
!
! Its left edge is hot, and its other edges are at zero. It is heated, most in one quarter, and
! loses heat from its faces, the faster the hotter it is.
! Rank 0 reads: cells, loss, edge, power, tolerance.
program fin
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use mpi_f08, only: mpi_comm, mpi_datatype, mpi_request, mpi_comm_world, mpi_double_precision, &
    mpi_integer, mpi_in_place, mpi_max, mpi_sum, mpi_statuses_ignore, mpi_allreduce, mpi_bcast, &
    mpi_cart_create, mpi_cart_coords, mpi_cart_shift, mpi_comm_rank, mpi_comm_size, &
    mpi_dims_create, mpi_finalize, mpi_init, mpi_irecv, mpi_isend, mpi_reduce, mpi_type_commit, &
    mpi_type_vector, mpi_waitall
  implicit none (type, external)

  type(mpi_comm) :: grid
  type(mpi_datatype) :: row
  integer :: rank, cells, nx, ny, first(2), west, east, south, north, iteration
  real(dp) :: loss, edge, power, tolerance, change, own(2), mean, peak
  real(dp), allocatable :: t(:, :), new(:, :), heating(:, :)

  call mpi_init()
  call read_input()
  call divide_grid()
  call set_up()
  do iteration = 1, 1000000
    call exchange(t)
    call relax()
    call mpi_allreduce(mpi_in_place, change, 1, mpi_double_precision, mpi_max, grid)
    if (change < tolerance) exit
  end do
  own = [sum(t(1:nx, 1:ny)) / real(cells, dp)**2, maxval(t(1:nx, 1:ny))]
  call mpi_reduce(own(1), mean, 1, mpi_double_precision, mpi_sum, 0, grid)
  call mpi_reduce(own(2), peak, 1, mpi_double_precision, mpi_max, 0, grid)
  if (rank == 0) print *, iteration, mean, peak
  call mpi_finalize()

contains

  subroutine read_input()
    call mpi_comm_rank(mpi_comm_world, rank)
    if (rank == 0) read (*, *) cells, loss, edge, power, tolerance
    call mpi_bcast(cells, 1, mpi_integer, 0, mpi_comm_world)
    call mpi_bcast(loss, 1, mpi_double_precision, 0, mpi_comm_world)
    call mpi_bcast(edge, 1, mpi_double_precision, 0, mpi_comm_world)
    call mpi_bcast(power, 1, mpi_double_precision, 0, mpi_comm_world)
    call mpi_bcast(tolerance, 1, mpi_double_precision, 0, mpi_comm_world)
  end subroutine read_input

  subroutine divide_grid()
    integer :: ranks, counts(2), place(2), sizes(2)

    call mpi_comm_size(mpi_comm_world, ranks)
    counts = 0
    call mpi_dims_create(ranks, 2, counts)
    counts = counts([2, 1])
    call mpi_cart_create(mpi_comm_world, 2, counts, [.false., .false.], .false., grid)
    call mpi_cart_coords(grid, rank, 2, place)
    call mpi_cart_shift(grid, 0, 1, west, east)
    call mpi_cart_shift(grid, 1, 1, south, north)
    first = place * cells / counts
    sizes = (place + 1) * cells / counts - first
    nx = sizes(1)
    ny = sizes(2)
    call mpi_type_vector(ny, 1, nx + 2, mpi_double_precision, row)
    call mpi_type_commit(row)
  end subroutine divide_grid

  subroutine set_up()
    integer :: i, j

    allocate (t(0:nx + 1, 0:ny + 1), new(nx, ny), heating(nx, ny), source=0.0_dp)
    if (first(1) == 0) t(0, 1:ny) = edge
    do j = 1, ny
      do i = 1, nx
        heating(i, j) = power / 4
        if (2 * (first(1) + i) > cells .and. 2 * (first(2) + j) > cells) heating(i, j) = power
      end do
    end do
  end subroutine set_up

  ! An edge of the fin has MPI_PROC_NULL for its neighbour, and so keeps its values.
  subroutine exchange(u)
    real(dp), intent(inout), asynchronous :: u(0:nx + 1, 0:ny + 1)
    type(mpi_request) :: requests(8)

    call mpi_irecv(u(0, 1), 1, row, west, 1, grid, requests(1))
    call mpi_irecv(u(nx + 1, 1), 1, row, east, 2, grid, requests(2))
    call mpi_irecv(u(1, 0), nx, mpi_double_precision, south, 3, grid, requests(3))
    call mpi_irecv(u(1, ny + 1), nx, mpi_double_precision, north, 4, grid, requests(4))
    call mpi_isend(u(nx, 1), 1, row, east, 1, grid, requests(5))
    call mpi_isend(u(1, 1), 1, row, west, 2, grid, requests(6))
    call mpi_isend(u(1, ny), nx, mpi_double_precision, north, 3, grid, requests(7))
    call mpi_isend(u(1, 1), nx, mpi_double_precision, south, 4, grid, requests(8))
    call mpi_waitall(8, requests, mpi_statuses_ignore)
  end subroutine exchange

  ! The loss is loss * (t + t**3), linearised about the old temperature.
  subroutine relax()
    integer :: i, j

    do j = 1, ny
      do i = 1, nx
        new(i, j) = (t(i - 1, j) + t(i + 1, j) + t(i, j - 1) + t(i, j + 1) + heating(i, j) &
          + 2 * loss * t(i, j)**3) / (4 + loss * (1 + 3 * t(i, j)**2))
      end do
    end do
    change = maxval(abs(new - t(1:nx, 1:ny)))
    t(1:nx, 1:ny) = new
  end subroutine relax

end program fin
