! What generated code calls to describe a message. None of it has derivatives.
module fps_mpi_calls
  use, intrinsic :: iso_c_binding, only: c_int, c_int64_t
  use fps_mpi_names, only: mpi_any_tag, mpi_comm_free, mpi_comm_rank, mpi_comm_size, &
    mpi_proc_null, mpi_type_free
  use fps_mpi_layouts, only: find_places
  use fps_mpi_records, only: message, record, new_record, fail, make_room, records_used, &
    receives_open, keeps_records, outgoing, incoming, finished, arrived, send, receive, &
    broadcast, reduce, all_reduce, gather, all_gather, scatter, all_to_all, messages_sent, &
    collectives_made
  use fps_mpi_pairs, only: begin_pairs, end_pairs, post
  implicit none (type, external)
  private

  ! A request that is not null, though nothing is to be waited for.
  integer, parameter :: done = -7

  ! Types and communicators that generated code has made, and those of them that it has freed.
  ! They last until its next call, since the backward sweep needs them.
  type :: handle
    integer :: number
    logical :: is_type, is_freed
  end type handle
  type(handle), allocatable :: handles(:)

contains

  ! native/replay.c calls these two around each call of generated code.
  subroutine begin_messages(is_adjoint) bind(c, name="fps_begin_messages")
    integer(c_int), value, intent(in) :: is_adjoint
    integer :: k, error

    if (.not. allocated(handles)) allocate (handles(0))
    do k = 1, size(handles)
      if (.not. handles(k)%is_freed) cycle
      if (handles(k)%is_type) call mpi_type_free(handles(k)%number, error)
      if (.not. handles(k)%is_type) call mpi_comm_free(handles(k)%number, error)
    end do
    handles = handles(:0)
    keeps_records = is_adjoint /= 0
    records_used = 0
    call begin_pairs()
  end subroutine begin_messages

  subroutine end_messages() bind(c, name="fps_end_messages")
    type(message), pointer :: made
    integer :: number

    do number = 1, merge(records_used, 0, receives_open > 0)
      made => record(number)
      if (made%stage == arrived) then
        call fail(made, "The derivatives cannot follow this buffer to its wait. " // &
          "Receive into an array, and wait in a routine that has it.")
      else if (made%stage /= finished) then
        call fail(made, "This receive is still under way at the end of a pass. Wait for it before.")
      end if
    end do
    call end_pairs()
  end subroutine end_messages

  subroutine count_traffic(counts) bind(c, name="fps_count_traffic")
    integer(c_int64_t), intent(out) :: counts(2)
    counts = [messages_sent, collectives_made]
  end subroutine count_traffic

  subroutine open_message(number, kind, communicator, peer, detail, place) &
      bind(c, name="fps_mpi_open_")
    integer(c_int), intent(out) :: number
    integer(c_int), intent(in) :: kind, communicator, peer, detail, place
    type(message), pointer :: made
    integer :: which, error

    number = new_record()
    made => record(number)
    made%kind = kind
    made%communicator = communicator
    made%peer = peer
    made%detail = detail
    made%place = place
    call mpi_comm_rank(communicator, made%rank, error)
    call mpi_comm_size(communicator, made%ranks, error)
    do which = outgoing, incoming
      allocate (made%sides(which)%places(0))
      allocate (made%sides(which)%counts(max(parts_of(made, which), 1)), source=0)
      call make_room(made%sides(which), 0)
    end do
  end subroutine open_message

  ! None, one, or one for each rank.
  integer function parts_of(made, which) result(parts)
    type(message), intent(in) :: made
    integer, intent(in) :: which
    integer :: both(2), at_root

    at_root = merge(1, 0, made%rank == made%peer)
    select case (made%kind)
    case (send)
      both = [merge(0, 1, made%peer == mpi_proc_null), 0]
    case (receive)
      both = [0, merge(0, 1, made%peer == mpi_proc_null)]
    case (broadcast)
      both = [at_root, 1 - at_root]
    case (reduce)
      both = [1, at_root]
    case (all_reduce)
      both = 1
    case (gather)
      both = [1, at_root * made%ranks]
    case (all_gather)
      both = [1, made%ranks]
    case (scatter)
      both = [at_root * made%ranks, 1]
    case (all_to_all)
      both = made%ranks
    case default
      both = 0
    end select
    parts = both(which)
  end function parts_of

  subroutine ask_parts(number, which, parts, own) bind(c, name="fps_mpi_parts_")
    integer(c_int), intent(in) :: number, which
    integer(c_int), intent(out) :: parts, own
    type(message), pointer :: made

    made => record(number)
    parts = parts_of(made, which)
    own = made%rank + 1
  end subroutine ask_parts

  ! The next parts, in a buffer that has `room` for so many elements of so many bytes. With no
  ! `copies` they are all that this rank has, which may be none.
  subroutine describe(number, which, datatype, count, first, copies, bytes, room) &
      bind(c, name="fps_mpi_describe_")
    integer(c_int), intent(in) :: number, which, datatype, count, first, copies, bytes, room
    type(message), pointer :: made
    integer, allocatable :: places(:)
    integer :: parts

    made => record(number)
    parts = merge(copies, parts_of(made, which), copies > 0)
    if (parts == 0) return
    call find_places(datatype, count * parts, first, bytes, places)
    if (.not. allocated(places)) then
      call fail(made, "This datatype is not made of the elements of its buffer.")
    else if (any(places < 0 .or. places >= room)) then
      call fail(made, "This reaches beyond the variable that is its buffer. Use one array.")
    end if
    associate (part => made%sides(which))
      part%counts(part%parts + 1:part%parts + parts) = size(places) / parts
      part%parts = part%parts + parts
      part%places = [part%places, places]
      if (part%parts == parts_of(made, which)) call make_room(part, size(part%places))
    end associate
  end subroutine describe

  subroutine ask_length(number, which, length) bind(c, name="fps_mpi_length_")
    integer(c_int), intent(in) :: number, which
    integer(c_int), intent(out) :: length
    type(message), pointer :: made

    made => record(number)
    length = min(made%sides(which)%length, size(made%sides(which)%places))
    if (made%stage == arrived) then
      made%stage = finished
      receives_open = receives_open - 1
    end if
  end subroutine ask_length

  subroutine ask_place(number, which, entry, place) bind(c, name="fps_mpi_place_")
    integer(c_int), intent(in) :: number, which, entry
    integer(c_int), intent(out) :: place
    type(message), pointer :: made

    made => record(number)
    place = made%sides(which)%places(entry)
  end subroutine ask_place

  subroutine post_receive(number, request, address) bind(c, name="fps_mpi_post_")
    integer(c_int), intent(in) :: number
    integer(c_int), intent(out) :: request
    integer(c_int64_t), intent(in) :: address
    type(message), pointer :: made

    made => record(number)
    made%address = address
    request = merge(done, number, made%peer == mpi_proc_null)
    if (request /= done) call post(made)
  end subroutine post_receive

  ! A message that has arrived for this array, or 0; and where in the array its buffer starts.
  subroutine ask_arrival(number, offset, address, bytes, room) bind(c, name="fps_mpi_arrival_")
    integer(c_int), intent(out) :: number, offset
    integer(c_int64_t), intent(in) :: address
    integer(c_int), intent(in) :: bytes, room
    type(message), pointer :: made
    integer :: candidate, unseen

    number = 0
    offset = 0
    unseen = receives_open
    do candidate = records_used, 1, -1
      if (unseen == 0) return
      made => record(candidate)
      if (made%stage /= finished) unseen = unseen - 1
      if (made%stage /= arrived .or. made%address < address) cycle
      if ((made%address - address) / bytes >= room) cycle
      number = candidate
      offset = int((made%address - address) / bytes)
      return
    end do
  end subroutine ask_arrival

  ! The source and the tag of a request that has just been waited for.
  subroutine ask_status(number, source, tag) bind(c, name="fps_mpi_status_")
    integer(c_int), intent(in) :: number
    integer(c_int), intent(out) :: source, tag
    type(message), pointer :: made

    source = mpi_proc_null
    tag = mpi_any_tag
    if (number < 1 .or. number > records_used) return
    made => record(number)
    source = made%peer
    tag = made%detail
  end subroutine ask_status

  subroutine note_handle(number, is_type) bind(c, name="fps_mpi_made_")
    integer(c_int), intent(in) :: number, is_type
    handles = [handles, handle(number, is_type /= 0, .false.)]
  end subroutine note_handle

  ! What the set-up has made must outlast the program's end, since further steps follow.
  subroutine free_handle(number, is_type) bind(c, name="fps_mpi_free_")
    integer(c_int), intent(in) :: number, is_type
    where (handles%number == number .and. (handles%is_type .eqv. is_type /= 0))
      handles%is_freed = .true.
    end where
  end subroutine free_handle

end module fps_mpi_calls
