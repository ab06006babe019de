! How generated code shares a loop among threads. compiler/passes/threads has the scheme.
module fps_threads_module
  use, intrinsic :: iso_c_binding, only: c_f_procpointer, c_funptr, c_int
  use, intrinsic :: iso_fortran_env, only: int64
  use omp_lib, only: omp_get_num_threads, omp_set_dynamic
  implicit none (type, external)
  private

  integer, parameter :: most_threads = 256
  ! It is found once, since a record is read by the thread that has made it.
  integer :: threads = 0
  logical :: goes_backward = .false.

contains

  ! To look for races, FPSENS_SHARES gives the number of shares, with a sign for their order.
  subroutine count_threads(count) bind(c, name="fps_threads_")
    integer(c_int), intent(out) :: count
    character(len=16) :: setting

    if (threads == 0) then
      call omp_set_dynamic(.false.)
      !$omp parallel
      !$omp single
      threads = omp_get_num_threads()
      !$omp end single
      !$omp end parallel
      call get_environment_variable("FPSENS_SHARES", setting)
      if (setting /= "") read (setting, *) threads
      goes_backward = threads < 0
      threads = max(1, min(abs(threads), most_threads))
    end if
    count = threads
  end subroutine count_threads

  ! Narrows the limits of a loop to one turn's share, whose number replaces that of the turn.
  subroutine share(first, last, step, turn) bind(c, name="fps_share_")
    integer(c_int), intent(inout) :: first, last, turn
    integer(c_int), intent(in) :: step
    integer(int64) :: passes

    if (goes_backward) turn = threads + 1 - turn
    passes = max((int(last, int64) - first + step) / step, 0_int64)
    last = first + step * int(passes * turn / threads - 1)
    first = first + step * int(passes * (turn - 1) / threads)
  end subroutine share

  ! For replay.c.
  subroutine on_each_thread(work) bind(c, name="fps_on_each_thread")
    type(c_funptr), value, intent(in) :: work
    abstract interface
      subroutine task() bind(c)
        implicit none (type, external)
      end subroutine task
    end interface
    procedure(task), pointer :: own

    call c_f_procpointer(work, own)
    !$omp parallel num_threads(max(threads, 1))
    call own()
    !$omp end parallel
  end subroutine on_each_thread

end module fps_threads_module
