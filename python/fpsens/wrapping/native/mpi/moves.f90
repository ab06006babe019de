! What rules.c calls: each goes forward with values, or backward with adjoints.
module fps_mpi_moves
  use, intrinsic :: iso_c_binding, only: c_int, c_loc, c_ptr
  use fps_mpi_names, only: mpi_proc_null
  use fps_mpi_records, only: message, record, records_used, values, adjoints, send, receive, posted
  use fps_mpi_pairs, only: send_off, await, reply, await_reply
  use fps_mpi_collectives, only: forward, backward
  implicit none (type, external)
  private

contains

  type(c_ptr) function slot(number, which, entry, column) bind(c, name="fps_slot")
    integer(c_int), value, intent(in) :: number, which, entry, column
    type(message), pointer :: made

    made => record(number)
    slot = c_loc(made%sides(which)%numbers(entry, column))
  end function slot

  subroutine move(number, columns, is_backward) bind(c, name="fps_move")
    integer(c_int), value, intent(in) :: number, columns, is_backward
    type(message), pointer :: made
    integer :: k

    made => record(number)
    if (made%kind /= send) then
      do k = 0, columns - 1
        if (is_backward == 0) call forward(made, values + k)
        if (is_backward /= 0) call backward(made, adjoints + k)
      end do
    else if (made%peer /= mpi_proc_null) then
      if (is_backward == 0) call send_off(made, columns)
      if (is_backward /= 0) call await_reply(made, columns)
    end if
  end subroutine move

  ! The request of a receive is its number. That of a send, or a null one, is no record's.
  subroutine wait_for(request, columns, is_backward) bind(c, name="fps_wait")
    integer(c_int), value, intent(in) :: request, columns, is_backward
    type(message), pointer :: made

    if (request < 1 .or. request > records_used) return
    made => record(request)
    if (made%kind /= receive) return
    if (is_backward /= 0) call reply(made, columns)
    if (is_backward == 0 .and. made%stage == posted) call await(made, columns)
  end subroutine wait_for

end module fps_mpi_moves
