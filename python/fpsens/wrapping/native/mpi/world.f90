! Where this process stands among the ranks, and how it ends if an MPI call fails.
module fps_mpi_world
  use, intrinsic :: iso_c_binding, only: c_int
  use, intrinsic :: iso_fortran_env, only: error_unit
  use fps_mpi_names, only: mpi_comm_rank, mpi_comm_size, mpi_comm_world, mpi_comm_self, &
    mpi_comm_create_errhandler, mpi_comm_set_errhandler, mpi_error_string, mpi_max_error_string
  implicit none (type, external)
  private

  interface
    subroutine end_process(status) bind(c, name="exit")
      import :: c_int
      implicit none (type, external)
      integer(c_int), value, intent(in) :: status
    end subroutine end_process
  end interface

contains

  ! MPI's own handler tells only the launcher, and leaves no trace of the line.
  subroutine handle_errors() bind(c, name="fps_handle_mpi_errors")
    integer :: handler, error

    call mpi_comm_create_errhandler(end_with_reason, handler, error)
    call mpi_comm_set_errhandler(mpi_comm_world, handler, error)
    call mpi_comm_set_errhandler(mpi_comm_self, handler, error)
  end subroutine handle_errors

  subroutine end_with_reason(communicator, code)
    integer, intent(in) :: communicator, code
    character(len=mpi_max_error_string) :: reason
    integer :: length, error

    call mpi_error_string(code, reason, length, error)
    write (error_unit, "(2a)") "An MPI call failed: ", reason(:length)
    call end_process(1)
  end subroutine end_with_reason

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
