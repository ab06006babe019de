! Messages from one rank to another, and their adjoints.
!
! Every send is a copy that leaves at once, and only a receive ever waits. Backward, the end of a
! receive sends its adjoints to the sender, who waits for them where it had sent. Ranks then wait
! for each other in just the opposite order, so a program that does not hang has an adjoint that
! does not either. Each reply carries the number of its message, whatever tags the user chose.
module fps_mpi_pairs
  use fps_mpi_names, only: mpi_address_kind, mpi_comm_dup, mpi_comm_get_attr, mpi_comm_rank, &
    mpi_comm_world, mpi_double_precision, mpi_get_count, mpi_irecv, mpi_isend, mpi_recv, &
    mpi_source, mpi_status_size, mpi_tag, mpi_tag_ub, mpi_test, mpi_wait, mpi_any_source
  use fps_mpi_records, only: message, fail, outgoing, incoming, values, adjoints, posted, &
    arrived, receives_open, messages_sent
  implicit none (type, external)
  private
  public :: begin_pairs, end_pairs, send_off, post, await, reply, await_reply

  ! Before the numbers: which call of generated code this is, the sender, and the serial number.
  integer, parameter :: heading = 3

  type :: parcel
    double precision, pointer, contiguous :: numbers(:) => null()
    integer :: request
  end type parcel

  type(parcel), allocatable :: outbox(:)
  integer :: replies, world_rank, largest_tag, serial
  double precision :: epoch = 0.5d0

contains

  subroutine begin_pairs()
    integer(mpi_address_kind) :: bound
    integer :: error
    logical :: is_known

    if (.not. allocated(outbox)) then
      allocate (outbox(0))
      call mpi_comm_dup(mpi_comm_world, replies, error)
      call mpi_comm_rank(replies, world_rank, error)
      call mpi_comm_get_attr(mpi_comm_world, mpi_tag_ub, bound, is_known, error)
      largest_tag = int(bound)
    end if
    epoch = epoch + 1
    serial = 0
  end subroutine begin_pairs

  ! MPI may move a long message only while its sender is inside MPI.
  subroutine end_pairs()
    call clear_outbox(waits=.true.)
  end subroutine end_pairs

  subroutine clear_outbox(waits)
    logical, intent(in) :: waits
    logical :: has_left(size(outbox))
    integer :: status(mpi_status_size), k, error

    do k = 1, size(outbox)
      if (waits) call mpi_wait(outbox(k)%request, status, error)
      call mpi_test(outbox(k)%request, has_left(k), status, error)
      if (has_left(k)) deallocate (outbox(k)%numbers)
    end do
    outbox = pack(outbox, .not. has_left)
  end subroutine clear_outbox

  subroutine dispatch(numbers, peer, tag, communicator)
    double precision, intent(in) :: numbers(:)
    integer, intent(in) :: peer, tag, communicator
    integer, parameter :: crowded = 64
    type(parcel) :: new
    integer :: error

    if (size(outbox) >= crowded) call clear_outbox(waits=.false.)
    allocate (new%numbers, source=numbers)
    call mpi_isend(new%numbers, size(numbers), mpi_double_precision, peer, tag, communicator, &
      new%request, error)
    outbox = [outbox, new]
    messages_sent = messages_sent + 1
  end subroutine dispatch

  ! `columns` is 1 for values alone, and 2 with their tangents.
  subroutine send_off(sent, columns)
    type(message), intent(inout) :: sent
    integer, intent(in) :: columns

    serial = mod(serial, largest_tag) + 1
    sent%serial = serial
    call dispatch([epoch, dble(world_rank), dble(serial), &
      sent%sides(outgoing)%numbers(:, :columns)], sent%peer, sent%detail, sent%communicator)
  end subroutine send_off

  subroutine post(wanted)
    type(message), intent(inout) :: wanted
    integer :: error

    allocate (wanted%inbox(heading + 2 * wanted%sides(incoming)%length))
    call mpi_irecv(wanted%inbox, size(wanted%inbox), mpi_double_precision, wanted%peer, &
      wanted%detail, wanted%communicator, wanted%request, error)
    wanted%stage = posted
    receives_open = receives_open + 1
  end subroutine post

  subroutine await(wanted, columns)
    type(message), intent(inout) :: wanted
    integer, intent(in) :: columns
    integer :: status(mpi_status_size), count, error

    call mpi_wait(wanted%request, status, error)
    call mpi_get_count(status, mpi_double_precision, count, error)
    if (count < heading .or. wanted%inbox(1) /= epoch) then
      call fail(wanted, "This receives what an earlier pass or the set-up has sent. " // &
        "Send and receive each message within one pass.")
    end if
    associate (got => wanted%sides(incoming), length => (count - heading) / columns)
      if (length > got%length) call fail(wanted, "The message is longer than this receive.")
      got%length = length
      got%numbers(:length, values:columns) = &
        reshape(wanted%inbox(heading + 1:count), [length, columns])
    end associate
    wanted%peer = status(mpi_source)
    wanted%detail = status(mpi_tag)
    wanted%partner = nint(wanted%inbox(2))
    wanted%serial = nint(wanted%inbox(3))
    wanted%stage = arrived
    deallocate (wanted%inbox)
  end subroutine await

  subroutine reply(received, columns)
    type(message), intent(in) :: received
    integer, intent(in) :: columns

    associate (got => received%sides(incoming))
      call dispatch([got%numbers(:got%length, adjoints:adjoints + columns - 1)], &
        received%partner, received%serial, replies)
    end associate
  end subroutine reply

  ! No other message of this rank has the same serial number, so the sender need not be named.
  subroutine await_reply(sent, columns)
    type(message), intent(inout) :: sent
    integer, intent(in) :: columns
    integer :: status(mpi_status_size), error

    associate (given => sent%sides(outgoing))
      call mpi_recv(given%numbers(:, adjoints:), columns * given%length, mpi_double_precision, &
        mpi_any_source, sent%serial, replies, status, error)
    end associate
  end subroutine await_reply

end module fps_mpi_pairs
