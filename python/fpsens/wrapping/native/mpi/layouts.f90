! Which elements of an array a datatype stands for.
!
! MPI is asked to pack an array that holds its own indices. That serves every type that is made of
! one kind of element: vectors, subarrays, indexed types and resized ones.
module fps_mpi_layouts
  use fps_mpi_names, only: address => mpi_address_kind, mpi_comm_self, mpi_keyval_invalid, &
    mpi_pack, mpi_type_create_keyval, mpi_type_get_attr, mpi_type_get_extent, &
    mpi_type_get_true_extent, mpi_type_null_copy_fn, mpi_type_null_delete_fn, mpi_type_set_attr, &
    mpi_type_size
  implicit none (type, external)
  private
  public :: find_places

  type :: layout
    integer(address) :: stamp = -1
    integer, allocatable :: places(:)
  end type layout

  ! Packing costs as much as the whole array, so the latest layouts are kept. A type carries the
  ! stamp of its own as an attribute, which ends with it: its handle may be used again.
  integer, parameter :: most_kept = 256, word = 4
  type(layout) :: kept(0:most_kept - 1)
  integer(address) :: latest = 0
  integer :: key = mpi_keyval_invalid

contains

  ! For `count` items from the item `first` on, in elements of so many bytes, counted from zero.
  ! Nothing is allocated if the type does not fit such elements.
  subroutine find_places(datatype, count, first, bytes, places)
    integer, intent(in) :: datatype, count, first, bytes
    integer, allocatable, intent(out) :: places(:)
    integer(address) :: lower, extent, start, span
    integer :: filled, item, k, error

    call mpi_type_size(datatype, filled, error)
    call mpi_type_get_extent(datatype, lower, extent, error)
    call mpi_type_get_true_extent(datatype, start, span, error)
    if (start == 0 .and. filled == extent .and. filled <= bytes) then
      if (mod(count * extent, int(bytes, address)) /= 0) return
      places = [(int(first * extent / bytes) + k, k=0, int(count * extent / bytes) - 1)]
    else if (start >= 0 .and. all(mod([start, span, extent, filled + 0_address], &
        int(bytes, address)) == 0)) then
      k = layout_of(datatype, int(start + span), filled, bytes)
      places = [(kept(k)%places + int(item * (extent / bytes)), item=first, first + count - 1)]
    end if
  end subroutine find_places

  integer function layout_of(datatype, reach, filled, bytes) result(slot)
    integer, intent(in) :: datatype, reach, filled, bytes
    integer, allocatable :: indices(:), packed(:)
    integer(address) :: stamp
    integer :: k, position, error
    logical :: has_stamp

    if (key == mpi_keyval_invalid) then
      call mpi_type_create_keyval(mpi_type_null_copy_fn, mpi_type_null_delete_fn, key, &
        0_address, error)
    end if
    call mpi_type_get_attr(datatype, key, stamp, has_stamp, error)
    if (has_stamp) then
      slot = int(mod(stamp, int(most_kept, address)))
      if (kept(slot)%stamp == stamp .and. size(kept(slot)%places) == filled / bytes) return
    end if
    indices = [(k / (bytes / word), k=0, reach / word - 1)]
    allocate (packed(filled / word))
    position = 0
    call mpi_pack(indices, 1, datatype, packed, filled, position, mpi_comm_self, error)
    latest = latest + 1
    slot = int(mod(latest, int(most_kept, address)))
    kept(slot)%stamp = latest
    kept(slot)%places = packed(::bytes / word)
    call mpi_type_set_attr(datatype, key, latest, error)
  end function layout_of

end module fps_mpi_layouts
