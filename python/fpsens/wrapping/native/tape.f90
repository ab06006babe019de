! The stacks for an adjoint's single numbers. This text is compiled in one file with the adjoint, so
! that a push or a pop is a few instructions in place of a call. Arrays go to runtime/stack.c.
module fps_tape
  use, intrinsic :: iso_fortran_env, only: int8, int64
  implicit none (type, external)
  private
  public :: push_real, pop_real, push_integer, pop_integer, push_branch, pop_branch
  public :: mark, rewind_to_mark

  integer(int64), parameter :: first_room = 4096
  double precision, allocatable :: reals(:)
  integer, allocatable :: integers(:)
  integer(int8), allocatable :: branches(:)
  integer(int64) :: real_top = 0, integer_top = 0, branch_top = 0
  integer(int64) :: real_room = 0, integer_room = 0, branch_room = 0
  integer(int64) :: marked(3) = 0
  !$omp threadprivate(reals, integers, branches, real_top, integer_top, branch_top)
  !$omp threadprivate(real_room, integer_room, branch_room, marked)

contains

  subroutine push_real(number)
    double precision, intent(in) :: number
    if (real_top == real_room) call grow()
    real_top = real_top + 1
    reals(real_top) = number
  end subroutine push_real

  subroutine pop_real(number)
    double precision, intent(out) :: number
    number = reals(real_top)
    real_top = real_top - 1
  end subroutine pop_real

  subroutine push_integer(number)
    integer, intent(in) :: number
    if (integer_top == integer_room) call grow()
    integer_top = integer_top + 1
    integers(integer_top) = number
  end subroutine push_integer

  subroutine pop_integer(number)
    integer, intent(out) :: number
    number = integers(integer_top)
    integer_top = integer_top - 1
  end subroutine pop_integer

  ! One of up to 128.
  subroutine push_branch(branch)
    integer, intent(in) :: branch
    if (branch_top == branch_room) call grow()
    branch_top = branch_top + 1
    branches(branch_top) = int(branch, int8)
  end subroutine push_branch

  subroutine pop_branch(branch)
    integer, intent(out) :: branch
    branch = branches(branch_top)
    branch_top = branch_top - 1
  end subroutine pop_branch

  ! Doubles each stack that is full.
  subroutine grow()
    double precision, allocatable :: more_reals(:)
    integer, allocatable :: more_integers(:)
    integer(int8), allocatable :: more_branches(:)

    if (real_top == real_room) then
      real_room = max(2 * real_room, first_room)
      allocate (more_reals(real_room))
      if (real_top > 0) more_reals(:real_top) = reals
      call move_alloc(more_reals, reals)
    end if
    if (integer_top == integer_room) then
      integer_room = max(2 * integer_room, first_room)
      allocate (more_integers(integer_room))
      if (integer_top > 0) more_integers(:integer_top) = integers
      call move_alloc(more_integers, integers)
    end if
    if (branch_top == branch_room) then
      branch_room = max(2 * branch_room, first_room)
      allocate (more_branches(branch_room))
      if (branch_top > 0) more_branches(:branch_top) = branches
      call move_alloc(more_branches, branches)
    end if
  end subroutine grow

  ! replay.c calls these two. This one returns how many numbers the stacks hold.
  integer(int64) function mark() bind(c, name="fps_mark_tape")
    marked = [real_top, integer_top, branch_top]
    mark = sum(marked)
  end function mark

  subroutine rewind_to_mark() bind(c, name="fps_rewind_tape")
    real_top = marked(1)
    integer_top = marked(2)
    branch_top = marked(3)
  end subroutine rewind_to_mark

end module fps_tape
