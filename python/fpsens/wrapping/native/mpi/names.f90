! MPI's names. Not from its module, since a user's own module may be called MPI too.
module fps_mpi_names
  implicit none (type, external)
  public
  ! allow(deprecated-mpi-include)
  include "mpif.h"
  ! allow(external-procedure)
  external :: mpi_allgatherv, mpi_allreduce, mpi_alltoallv, mpi_barrier, mpi_bcast, mpi_comm_dup, &
    mpi_comm_free, mpi_comm_get_attr, mpi_comm_rank, mpi_comm_size, mpi_gatherv, mpi_get_count, &
    mpi_irecv, mpi_isend, mpi_pack, mpi_recv, mpi_reduce, mpi_reduce_scatter, mpi_scatterv, &
    mpi_test, mpi_type_create_keyval, mpi_type_free, mpi_type_get_attr, mpi_type_get_extent, &
    mpi_type_get_true_extent, mpi_type_set_attr, mpi_type_size, mpi_wait, &
    mpi_comm_create_errhandler, mpi_comm_set_errhandler, mpi_error_string
end module fps_mpi_names
