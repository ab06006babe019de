! Where this process stands among the ranks.
module fps_mpi_world
  use, intrinsic :: iso_c_binding, only: c_int
  use fps_mpi_names, only: mpi_comm_rank, mpi_comm_size, mpi_comm_world
  implicit none (type, external)
  private

contains

  subroutine ask_world(rank, ranks) bind(c, name="fps_ask_world")
    integer(c_int), intent(out) :: rank, ranks
    integer :: error

    call mpi_comm_rank(mpi_comm_world, rank, error)
    call mpi_comm_size(mpi_comm_world, ranks, error)
  end subroutine ask_world

  ! For generated code, as a LOGICAL.
  integer(c_int) function is_first_rank() bind(c, name="fps_is_first_rank_")
    integer(c_int) :: rank, ranks

    call ask_world(rank, ranks)
    is_first_rank = merge(1, 0, rank == 0)
  end function is_first_rank

end module fps_mpi_world
