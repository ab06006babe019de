! Collective calls as linear maps, and their transposes.
!
! A maximum or a minimum is the sum in which only the rank that has it counts; of several, the
! lowest. So a value that lies in the halos of two ranks counts once.
module fps_mpi_collectives
  use fps_mpi_names, only: number => mpi_double_precision, mpi_2double_precision, mpi_allgatherv, &
    mpi_allreduce, mpi_alltoallv, mpi_barrier, mpi_bcast, mpi_gatherv, mpi_land, mpi_lor, &
    mpi_max, mpi_maxloc, mpi_min, mpi_minloc, mpi_reduce, mpi_reduce_scatter, mpi_scatterv, mpi_sum
  use fps_mpi_records, only: message, side, fail, make_room, outgoing, incoming, values, &
    barrier, broadcast, reduce, all_reduce, gather, all_gather, scatter, all_to_all, &
    collectives_made
  implicit none (type, external)
  private
  public :: forward, backward

contains

  subroutine forward(made, column)
    type(message), intent(inout) :: made
    integer, intent(in) :: column
    integer :: error

    collectives_made = collectives_made + 1
    if (column == values) call prepare(made)
    if (column == values .and. is_extreme(made)) then
      call find_extremes(made)
      return
    end if
    associate (out => made%sides(outgoing), in => made%sides(incoming), root => made%peer, &
        group => made%communicator)
      associate (given => out%numbers(:, column), got => in%numbers(:, column))
        select case (made%kind)
        case (barrier)
          if (column == values) call mpi_barrier(group, error)
        case (broadcast)
          if (made%rank == root) call mpi_bcast(given, out%length, number, root, group, error)
          if (made%rank /= root) call mpi_bcast(got, in%length, number, root, group, error)
        case (reduce)
          call mpi_reduce(counted(made, given), got, out%length, number, mpi_sum, root, &
            group, error)
        case (all_reduce)
          call mpi_allreduce(counted(made, given), got, out%length, number, mpi_sum, group, error)
        case (gather)
          call mpi_gatherv(given, out%length, number, got, in%counts, starts(in), number, root, &
            group, error)
        case (all_gather)
          call mpi_allgatherv(given, out%length, number, got, in%counts, starts(in), number, &
            group, error)
        case (scatter)
          call mpi_scatterv(given, out%counts, starts(out), number, got, in%length, number, root, &
            group, error)
        case (all_to_all)
          call mpi_alltoallv(given, out%counts, starts(out), number, got, in%counts, starts(in), &
            number, group, error)
        case default
        end select
      end associate
    end associate
  end subroutine forward

  subroutine backward(made, column)
    type(message), intent(inout) :: made
    integer, intent(in) :: column
    integer :: error

    if (made%kind /= barrier) collectives_made = collectives_made + 1
    associate (out => made%sides(outgoing), in => made%sides(incoming), root => made%peer, &
        group => made%communicator)
      associate (given => out%numbers(:, column), got => in%numbers(:, column))
        select case (made%kind)
        case (broadcast)
          call mpi_reduce([got, spread(0.0d0, 1, out%length)], given, in%length + out%length, &
            number, mpi_sum, root, group, error)
        case (reduce)
          if (made%rank == root) given = got
          call mpi_bcast(given, out%length, number, root, group, error)
          given = counted(made, given)
        case (all_reduce)
          call mpi_allreduce(got, given, out%length, number, mpi_sum, group, error)
          given = counted(made, given)
        case (gather)
          call mpi_scatterv(got, in%counts, starts(in), number, given, out%length, number, root, &
            group, error)
        case (all_gather)
          call mpi_reduce_scatter(got, given, in%counts, number, mpi_sum, group, error)
        case (scatter)
          call mpi_gatherv(got, in%length, number, given, out%counts, starts(out), number, root, &
            group, error)
        case (all_to_all)
          call mpi_alltoallv(got, in%counts, starts(in), number, given, out%counts, starts(out), &
            number, group, error)
        case default
        end select
      end associate
    end associate
  end subroutine backward

  subroutine prepare(made)
    type(message), intent(inout) :: made

    ! A root that scatters in place takes nothing, but MPI wants room for its part.
    if (made%kind == scatter .and. made%rank == made%peer) then
      call make_room(made%sides(incoming), made%sides(outgoing)%counts(made%rank + 1))
    end if
    if (is_reduction(made) .and. made%detail /= mpi_sum .and. .not. is_extreme(made)) then
      call fail(made, "Derivatives pass only through MPI_SUM, MPI_MAX and MPI_MIN.")
    end if
  end subroutine prepare

  logical function is_reduction(made)
    type(message), intent(in) :: made
    is_reduction = made%kind == reduce .or. made%kind == all_reduce
  end function is_reduction

  ! Logicals travel as 0 and 1.
  logical function is_extreme(made)
    type(message), intent(in) :: made
    is_extreme = is_reduction(made) .and. any(made%detail == [mpi_max, mpi_min, mpi_lor, mpi_land])
  end function is_extreme

  subroutine find_extremes(made)
    type(message), intent(inout) :: made
    double precision, allocatable :: own(:, :), best(:, :)
    integer :: operation, error

    associate (out => made%sides(outgoing), in => made%sides(incoming))
      allocate (own(2, out%length), best(2, out%length))
      own(1, :) = out%numbers(:, values)
      own(2, :) = made%rank
      operation = merge(mpi_maxloc, mpi_minloc, any(made%detail == [mpi_max, mpi_lor]))
      call mpi_allreduce(own, best, out%length, mpi_2double_precision, operation, &
        made%communicator, error)
      made%counts_in = nint(best(2, :)) == made%rank
      in%numbers(:, values) = best(1, :in%length)
    end associate
  end subroutine find_extremes

  function counted(made, numbers)
    type(message), intent(in) :: made
    double precision, intent(in) :: numbers(:)
    double precision :: counted(size(numbers))

    counted = numbers
    if (allocated(made%counts_in)) counted = merge(numbers, 0.0d0, made%counts_in)
  end function counted

  function starts(part)
    type(side), intent(in) :: part
    integer :: starts(size(part%counts)), k

    starts(1) = 0
    do k = 2, size(starts)
      starts(k) = starts(k - 1) + part%counts(k - 1)
    end do
  end function starts

end module fps_mpi_collectives
