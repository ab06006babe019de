! One pass over the mesh, a patch at a time: gather, run a generated kernel, scatter.
!
! A patch fits in the cache and threads take whole patches. A node is written by its home patch;
! what other patches owe it is added afterwards in a fixed order, so threads change no result.
module euler_sweep
  use, intrinsic :: iso_c_binding, only: c_int, c_intptr_t, c_loc
  use euler_gas, only: dp
  use euler_interior, only: interior
  use euler_interior_a, only: interior_a
  use euler_interior_a_d, only: interior_a_d
  use euler_interior_b, only: interior_b
  use euler_interior_b_d, only: interior_b_d
  use euler_interior_d, only: interior_d
  use euler_interior_t, only: interior_t
  implicit none (type, external)
  private
  public :: euler_sweep_patches

  ! On a smaller mesh, waking a thread costs more than it saves.
  integer, parameter :: parallel_nodes = 8000
  ! The kernel to run; "moving" ones also differentiate with respect to the faces.
  integer, parameter :: primal = 0, tangent = 1, adjoint = 2, second = 3
  integer, parameter :: moving_tangent = 5, moving_adjoint = 6, moving_second = 7
  ! The rows of the table, which says where each patch begins in each list, counted from zero.
  integer, parameter :: in_nodes = 1, in_ends = 2, in_inward = 3, in_faces = 4, in_halo = 5
  ! Columns of work space: the inputs, the result, an output that nobody reads; then the kernel's.
  integer, parameter :: at_z = 1, at_dz = 2, at_wb = 3, at_dwb = 4, at_out = 5, spare = 6

contains

  ! out is w, dw, zbar or dzbar, by mode. Inputs that the mode does not read may be any state.
  ! faceb(:, :, 1) and (:, :, 2) receive the faces' adjoint and its tangent where the mode has them.
  subroutine euler_sweep_patches(mode, n, nf, patches, nn, nl, ni, nd, nb, table, nodes, ends, &
                                 inward, degree, weight, face, dface, z, dz, wb, dwb, out, faceb) &
    bind(c)
    integer(c_int), intent(in) :: mode, n, nf, patches, nn, nl, ni, nd, nb
    integer(c_int), intent(in) :: table(5, patches + 1), nodes(nn), ends(2, nl), inward(2, ni)
    real(dp), intent(in) :: degree(nn), weight(2, nf), face(4, nf), dface(4, nd)
    real(dp), intent(in) :: z(4, n), dz(4, n), wb(4, n), dwb(4, n)
    real(dp), intent(out) :: out(4, n), faceb(4, nf, nb)
    real(dp), allocatable :: owed(:, :)
    real(dp), allocatable, target :: space(:)
    real(dp), pointer, contiguous :: work(:, :, :)
    integer :: p, at(5), has(5), largest, columns, home, k

    largest = maxval(table(in_nodes, 2:) - table(in_nodes, :patches))
    allocate (owed(4, table(in_halo, patches + 1)))
    columns = merge(27, 16, iand(mode, second) == second)
    !$omp parallel if (n >= parallel_nodes) private(space, work, at, has, home, k)
    allocate (space(4 * largest * columns + 4))
    ! Skip to a multiple of 32 bytes, so that no node straddles two cache lines.
    k = int(modulo(-transfer(c_loc(space), 0_c_intptr_t) / 8, 4_c_intptr_t))
    work(1:4, 1:largest, 1:columns) => space(k + 1:)
    !$omp do schedule(dynamic)
    do p = 1, patches
      at = table(:, p) + 1
      has = table(:, p + 1) - table(:, p)
      home = has(in_nodes) - has(in_halo)
      associate (local => nodes(at(in_nodes):table(in_nodes, p + 1)))
        call gather(size(local), local, n, z, work(:, :, at_z))
        if (btest(mode, 0)) call gather(size(local), local, n, dz, work(:, :, at_dz))
        if (btest(mode, 1)) call gather(size(local), local, n, wb, work(:, :, at_wb))
        if (iand(mode, second) == second) then
          call gather(size(local), local, n, dwb, work(:, :, at_dwb))
        end if
        call run(has(in_nodes), has(in_faces), has(in_ends), has(in_inward), at(in_faces), &
                 ends(:, at(in_ends):), inward(:, at(in_inward):), degree(at(in_nodes):), work)
        call scatter(home, local, n, work(:, :, at_out), out)
      end associate
      owed(:, at(in_halo):table(in_halo, p + 1)) = work(:, home + 1:has(in_nodes), at_out)
    end do
    deallocate (space)
    !$omp end parallel

    do p = 1, patches
      do k = table(in_halo, p) + 1, table(in_halo, p + 1)
        home = nodes(table(in_nodes, p + 1) - table(in_halo, p + 1) + k)
        out(:, home) = out(:, home) + owed(:, k)
      end do
    end do

  contains

    ! A patch of m nodes and e edges of its own, the first of which has face f.
    subroutine run(m, e, l, i, f, pairs, one_way, degrees, s)
      integer, intent(in) :: m, e, l, i, f, pairs(2, l), one_way(2, i)
      real(dp), intent(in) :: degrees(m)
      real(dp), intent(inout) :: s(4 * largest, columns)

      select case (mode)
      case (primal)
        call interior(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                      s(1, at_z), s(1, at_out), s(1, 7), s(1, 8), s(1, 9), s(1, 10), s(1, 11))
      case (tangent)
        call interior_t(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                        s(1, at_z), s(1, at_dz), s(1, spare), s(1, at_out), s(1, 7), s(1, 8), &
                        s(1, 9), s(1, 10), s(1, 11), s(1, 12), s(1, 13), s(1, 14), s(1, 15), &
                        s(1, 16))
      case (moving_tangent)
        call interior_d(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                        dface(1, f), s(1, at_z), s(1, at_dz), s(1, spare), s(1, at_out), s(1, 7), &
                        s(1, 8), s(1, 9), s(1, 10), s(1, 11), s(1, 12), s(1, 13), s(1, 14), &
                        s(1, 15), s(1, 16))
      case (adjoint)
        call interior_a(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                        s(1, at_z), s(1, at_out), s(1, spare), s(1, at_wb), s(1, 7), s(1, 8), &
                        s(1, 9), s(1, 10), s(1, 11), s(1, 12), s(1, 13), s(1, 14), s(1, 15), &
                        s(1, 16))
      case (moving_adjoint)
        call interior_b(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                        faceb(1, f, 1), s(1, at_z), s(1, at_out), s(1, spare), s(1, at_wb), &
                        s(1, 7), s(1, 8), s(1, 9), s(1, 10), s(1, 11), s(1, 12), s(1, 13), &
                        s(1, 14), s(1, 15), s(1, 16))
      case (second)
        call interior_a_d(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                          s(1, at_z), s(1, at_dz), s(1, spare), s(1, at_out), s(1, 27), &
                          s(1, at_wb), s(1, at_dwb), s(1, 7), s(1, 8), s(1, 9), s(1, 10), &
                          s(1, 11), s(1, 12), s(1, 13), s(1, 14), s(1, 15), s(1, 16), s(1, 17), &
                          s(1, 18), s(1, 19), s(1, 20), s(1, 21), s(1, 22), s(1, 23), s(1, 24), &
                          s(1, 25), s(1, 26))
      case (moving_second)
        call interior_b_d(m, e, l, i, pairs, one_way, degrees, weight(1, f), face(1, f), &
                          dface(1, f), faceb(1, f, 1), faceb(1, f, 2), s(1, at_z), s(1, at_dz), &
                          s(1, spare), s(1, at_out), s(1, 27), s(1, at_wb), s(1, at_dwb), &
                          s(1, 7), s(1, 8), s(1, 9), s(1, 10), s(1, 11), s(1, 12), s(1, 13), &
                          s(1, 14), s(1, 15), s(1, 16), s(1, 17), s(1, 18), s(1, 19), s(1, 20), &
                          s(1, 21), s(1, 22), s(1, 23), s(1, 24), s(1, 25), s(1, 26))
      case default
        s(:, at_out) = 0
      end select
    end subroutine run

  end subroutine euler_sweep_patches

  subroutine gather(m, local, n, whole, part)
    integer, intent(in) :: m, local(m), n
    real(dp), intent(in) :: whole(4, n)
    real(dp), intent(out) :: part(4, m)
    integer :: i

    do i = 1, m
      part(:, i) = whole(:, local(i))
    end do
  end subroutine gather

  subroutine scatter(m, local, n, part, whole)
    integer, intent(in) :: m, local(m), n
    real(dp), intent(in) :: part(4, m)
    real(dp), intent(inout) :: whole(4, n)
    integer :: i

    do i = 1, m
      whole(:, local(i)) = part(:, i)
    end do
  end subroutine scatter

end module euler_sweep
