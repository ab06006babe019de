! Work on the mesh's graph that is done once: the pattern of the factors, and pairing nodes.
module euler_graph
  use, intrinsic :: iso_c_binding, only: c_int
  use euler_gas, only: dp
  implicit none (type, external)
  private
  public :: euler_fill_pattern, euler_pair_nodes

contains

  ! The lower pattern of an incomplete factorisation that keeps `depth` levels of fill. Row i of a
  ! pattern is column(start(i):start(i + 1) - 1), ascending, and ends with i itself.
  ! Each given entry starts at its `given` level.
  ! used is the number of entries, or -1 if there are more than `room`.
  subroutine euler_fill_pattern(n, m, room, depth, start, column, given, new_start, new_column, &
                                used) bind(c)
    integer(c_int), intent(in) :: n, m, room, depth, start(n + 1), column(m), given(m)
    integer(c_int), intent(out) :: new_start(n + 1), new_column(room), used
    ! The finished rows are linked by column, from first to last through below.
    integer :: row(room), level(room), below(room), first(n), last(n)
    ! The row in the making is a sorted list linked through next.
    integer :: next(n), here(n), i, j, k, place

    first = 0
    used = 0
    do i = 1, n
      new_start(i) = used + 1
      do k = start(i), start(i + 1) - 2
        next(column(k)) = column(k + 1)
        here(column(k)) = given(k)
      end do
      j = column(start(i))
      do
        used = used + 1
        if (used > room) then
          used = -1
          return
        end if
        new_column(used) = j
        if (j == i) exit
        place = j
        k = first(j)
        do while (k > 0)
          call admit(row(k), here(j) + level(k) + 1, place)
          k = below(k)
        end do
        call append(j)
        j = next(j)
      end do
    end do
    new_start(n + 1) = used + 1

  contains

    subroutine admit(fill, fill_level, before)
      integer, intent(in) :: fill, fill_level
      integer, intent(inout) :: before

      if (fill_level > depth) return
      do while (next(before) < fill)
        before = next(before)
      end do
      if (next(before) == fill) then
        here(fill) = min(here(fill), fill_level)
      else
        next(fill) = next(before)
        next(before) = fill
        here(fill) = fill_level
      end if
    end subroutine admit

    subroutine append(col)
      integer, intent(in) :: col

      row(used) = i
      level(used) = here(col)
      below(used) = 0
      if (first(col) == 0) then
        first(col) = used
      else
        below(last(col)) = used
      end if
      last(col) = used
    end subroutine append

  end subroutine euler_fill_pattern

  ! Pairs each node with the free neighbour to which it is most strongly tied. A node whose free
  ! neighbours are all weak joins the group of its strongest. Everything counts from zero here.
  subroutine euler_pair_nodes(n, m, start, column, strength, group) bind(c)
    integer(c_int), intent(in) :: n, m, start(0:n), column(0:m - 1)
    real(dp), intent(in) :: strength(0:m - 1)
    integer(c_int), intent(out) :: group(0:n - 1)
    real(dp), parameter :: weak = 0.25_dp
    real(dp) :: strongest, strongest_free
    integer :: i, k, best, best_free, groups

    group = -1
    groups = 0
    do i = 0, n - 1
      if (group(i) >= 0) cycle
      strongest = 0
      strongest_free = 0
      best = i
      best_free = i
      do k = start(i), start(i + 1) - 1
        if (strength(k) > strongest) then
          strongest = strength(k)
          best = column(k)
        end if
        if (strength(k) > strongest_free .and. group(column(k)) < 0) then
          strongest_free = strength(k)
          best_free = column(k)
        end if
      end do
      if (strongest_free >= weak * strongest) then
        group(i) = groups
        group(best_free) = groups
        groups = groups + 1
      else
        group(i) = group(best)
      end if
    end do
  end subroutine euler_pair_nodes

end module euler_graph
