! The record of each MPI call that generated code makes. compiler/tree/messages.py has the scheme.
!
! An adjoint keeps its records for the backward sweep, and for replays of that. Other code uses
! them again as soon as no receive is under way.
module fps_mpi_records
  use, intrinsic :: iso_fortran_env, only: error_unit, int64
  implicit none (type, external)
  private
  public :: side, message, record, new_record, fail, make_room

  ! As in compiler/tree/messages.py.
  integer, parameter, public :: send = 1, receive = 2, barrier = 3, broadcast = 4, reduce = 5, &
    all_reduce = 6, gather = 7, all_gather = 8, scatter = 9, all_to_all = 10
  integer, parameter, public :: outgoing = 1, incoming = 2
  integer, parameter, public :: values = 1, tangents = 2, adjoints = 3, seconds = 4
  ! How far a receive has come.
  integer, parameter, public :: finished = 0, posted = 1, arrived = 2

  ! The numbers that one rank gives to a call, or gets from it.
  type :: side
    ! Where each lies in the user's buffer, and how many are for each rank.
    integer, allocatable :: places(:), counts(:)
    integer :: length = 0, parts = 0
    ! With a column for each of values, tangents, adjoints and seconds.
    double precision, allocatable :: numbers(:, :)
  end type side

  type :: message
    ! `peer` is the other rank or the root, and `detail` the tag or the operation.
    integer :: kind, communicator, peer, detail, rank, ranks
    ! The number under which fps_halt names the user's line.
    integer :: place
    type(side) :: sides(2)
    ! Of a reduction: whether this rank's entry goes into the result.
    logical, allocatable :: counts_in(:)
    ! Of a send and its receive: the other's rank in the world, and the tag of the adjoint's reply.
    integer :: partner, serial
    integer :: stage = finished, request
    integer(int64) :: address
    double precision, allocatable :: inbox(:)
  end type message

  ! A record must not move while MPI writes to it.
  type :: holder
    type(message), pointer :: held => null()
  end type holder

  type(holder), allocatable :: records(:)
  integer, public :: records_used = 0, receives_open = 0
  logical, public :: keeps_records = .false.
  ! Since the process started, for benchmarks.
  integer(int64), public :: messages_sent = 0, collectives_made = 0

  interface
    integer function fps_halt(place)
      implicit none (type, external)
      integer, intent(in) :: place
    end function fps_halt
  end interface

contains

  function record(number)
    integer, intent(in) :: number
    type(message), pointer :: record
    record => records(number)%held
  end function record

  integer function new_record() result(number)
    type(holder) :: none

    if (.not. keeps_records .and. receives_open == 0) records_used = 0
    if (.not. allocated(records)) allocate (records(16))
    if (records_used == size(records)) records = [records, spread(none, 1, size(records))]
    records_used = records_used + 1
    number = records_used
    if (associated(records(number)%held)) deallocate (records(number)%held)
    allocate (records(number)%held)
  end function new_record

  subroutine make_room(part, length)
    type(side), intent(inout) :: part
    integer, intent(in) :: length

    part%length = length
    if (allocated(part%numbers)) deallocate (part%numbers)
    allocate (part%numbers(length, merge(seconds, tangents, keeps_records)), source=0.0d0)
  end subroutine make_room

  subroutine fail(call_made, reason)
    type(message), intent(in) :: call_made
    character(len=*), intent(in) :: reason

    write (error_unit, "(a)") reason
    if (fps_halt(call_made%place) == 0) error stop
  end subroutine fail

end module fps_mpi_records
