! The matrix that P inverts: central fluxes with second differences only, between neighbours,
! plus a pseudo-time term. It is in the storage of euler_blocks and is never differentiated.
module euler_jacobian
  use, intrinsic :: iso_c_binding, only: c_float, c_int
  use euler_boundary, only: free_stream, upwind
  use euler_gas, only: background, dp, heat_ratio
  use euler_interior, only: laplacians, node_values, switches
  use euler_products, only: turn
  use euler_viscosity, only: strengths
  implicit none (type, external)
  private
  public :: euler_assemble, euler_edge_links, euler_sum_links

  integer, parameter :: sp = c_float

contains

  ! A link is (length, normal x, normal y, length times dissipation). There is one for each entry
  ! of the pattern, its normal pointing from the row's node to the column's. The dissipation, and
  ! a node's inertia (one over its CFL number), are in units of the fastest wave's speed.
  subroutine euler_assemble(n, m, nb, nw, parts, cuts, start, column, node, stream, face, link, &
                            inertia, z, a) bind(c)
    integer(c_int), intent(in) :: n, m, nb, nw, parts, cuts(parts + 1), start(n + 1), column(m)
    integer(c_int), intent(in) :: node(nb)
    real(dp), intent(in) :: stream(2), face(4, nb), link(4, m), inertia(n), z(4, n)
    real(sp), intent(out) :: a(4, 4, m, 2)
    real(dp) :: carried(4, n), flow(4, n), diagonal(n), far(4), block(4, 4)
    integer :: p, i, f, d

    !$omp parallel if (parts > 2) private(i)
    !$omp do schedule(dynamic)
    do p = 1, parts - 1
      call couple(cuts(p), cuts(p + 1) - 1)
    end do
    !$omp single
    call couple(cuts(parts), n)
    !$omp end single
    ! A node's own central fluxes cancel around its closed cell, but for the boundary's.
    !$omp do private(d)
    do i = 1, n
      d = start(i + 1) - 1
      call flux_jacobian(carried(:, i), flow(:, i), 0.0_dp, 0.0_dp, diagonal(i), a(:, :, d, 2))
      call turn(a(:, :, d, 2), a(:, :, d, 1))
    end do
    !$omp end parallel

    call free_stream(stream, far)
    do f = 1, nb
      i = node(f)
      d = start(i + 1) - 1
      if (f <= nw) then
        block = wall_jacobian(carried(:, i), flow(:, i), face(:, f))
      else
        block = far_jacobian(far, face(:, f))
      end if
      a(:, :, d, 2) = a(:, :, d, 2) + real(block, sp)
      a(:, :, d, 1) = transpose(a(:, :, d, 2))
    end do

  contains

    subroutine couple(first, last)
      integer, intent(in) :: first, last
      real(dp) :: nx, ny, speed, spread
      real(sp) :: lower(4, 4)
      integer :: row, j, k

      if (last < first) return
      call node_values(last - first + 1, z(:, first:last), carried(:, first:last), &
                       flow(:, first:last))
      do row = first, last
        diagonal(row) = 0
        do k = start(row), start(row + 1) - 2
          j = column(k)
          nx = 0.5_dp * link(2, k)
          ny = 0.5_dp * link(3, k)
          speed = abs((flow(1, row) + flow(1, j)) * nx + (flow(2, row) + flow(2, j)) * ny) &
            + 0.5_dp * (flow(4, row) + flow(4, j)) * link(1, k)
          spread = speed * (link(4, k) / link(1, k))
          diagonal(row) = diagonal(row) + spread + speed * inertia(row)
          diagonal(j) = diagonal(j) + spread + speed * inertia(j)
          call flux_jacobian(carried(:, j), flow(:, j), nx, ny, -spread, lower)
          call turn(lower, a(:, :, k, 1))
          call flux_jacobian(carried(:, row), flow(:, row), -nx, -ny, -spread, a(:, :, k, 2))
        end do
      end do
    end subroutine couple

  end subroutine euler_assemble

  ! The derivative of (flux across (nx, ny)) + spread * carried with respect to the state.
  pure subroutine flux_jacobian(carried, flow, nx, ny, spread, block)
    real(dp), intent(in) :: carried(4), flow(4), nx, ny, spread
    real(sp), intent(out) :: block(4, 4)
    real(sp), parameter :: e1(4) = [1, 0, 0, 0], e2(4) = [0, 1, 0, 0]
    real(sp), parameter :: e3(4) = [0, 0, 1, 0], e4(4) = [0, 0, 0, 1]
    real(sp) :: per_mass(4), pressed(4), u, v, sx, sy, un, scale

    u = real(flow(1), sp)
    v = real(flow(2), sp)
    sx = real(nx, sp)
    sy = real(ny, sp)
    un = u * sx + v * sy
    scale = un + real(spread, sp)
    per_mass = e1 + u * e2 + v * e3 + real(carried(4) / carried(1), sp) * e4
    ! What the pressure, whose gradient is (heat_ratio - 1) (|u|^2 / 2, -u, -v, 1), multiplies.
    pressed = real(heat_ratio - 1, sp) * (sx * e2 + sy * e3 + scale * e4)
    block(:, 1) = scale * e1 - un * per_mass + (u * u + v * v) / 2 * pressed
    block(:, 2) = scale * e2 + sx * per_mass - u * pressed
    block(:, 3) = scale * e3 + sy * per_mass - v * pressed
    block(:, 4) = scale * e4 + pressed
  end subroutine flux_jacobian

  pure function wall_jacobian(carried, flow, face) result(block)
    real(dp), intent(in) :: carried(4), flow(4), face(4)
    real(dp) :: block(4, 4), dp_dz(4)
    real(sp) :: central(4, 4)

    call flux_jacobian(carried, flow, face(2), face(3), 0.0_dp, central)
    dp_dz = (heat_ratio - 1) * [0.5_dp * (flow(1)**2 + flow(2)**2), -flow(1), -flow(2), 1.0_dp]
    block = -0.5_dp * central
    block(2, :) = block(2, :) + face(2) * dp_dz
    block(3, :) = block(3, :) + face(3) * dp_dz
  end function wall_jacobian

  function far_jacobian(far, face) result(block)
    real(dp), intent(in) :: far(4), face(4)
    real(dp) :: block(4, 4), jump(4)
    integer :: k

    do k = 1, 4
      jump = 0
      jump(k) = 0.5_dp
      call upwind(far, face, jump, block(:, k))
    end do
  end function far_jacobian

  ! The link of each edge of the mesh. Its dissipation is the residual's second differences,
  ! those at shocks times gain(1), and gain(2) times the coefficient of its fourth, and gain(3).
  ! The viscosity of smooth shocks counts gain(4) times.
  subroutine euler_edge_links(n, ne, ni, ends, inward, degree, weight, face, gain, z, link) bind(c)
    integer(c_int), intent(in) :: n, ne, ni, ends(2, ne), inward(2, ni)
    real(dp), intent(in) :: degree(n), weight(2, ne), face(4, ne), gain(4), z(4, n)
    real(dp), intent(out) :: link(4, ne)
    real(dp) :: carried(4, n), flow(4, n), curved(4, n), bend(n), switch(2, n), second
    real(dp), allocatable :: strength(:)
    integer :: e

    call node_values(n, z, carried, flow)
    call laplacians(n, ne, ni, ends, inward, carried, flow, curved, bend)
    call switches(n, degree, flow, bend, switch)
    !$omp parallel do if (n > 20000) private(second)
    do e = 1, ne
      second = weight(1, e) * (switch(1, ends(1, e)) + switch(1, ends(2, e)))
      link(1:3, e) = face(1:3, e)
      link(4, e) = face(1, e) * (gain(1) * second + weight(2, e) + gain(2) * background + gain(3))
    end do
    if (gain(4) > 0) then
      allocate (strength(ne))
      call strengths(n, ne, ends, degree, face, flow, strength)
      link(4, :) = link(4, :) + gain(4) * face(1, :) * strength
    end if
  end subroutine euler_edge_links

  ! Link k is the sum of the finer links member(start(k):start(k + 1) - 1). A negative member
  ! points the other way.
  subroutine euler_sum_links(m, finer, members, start, member, fine, link) bind(c)
    integer(c_int), intent(in) :: m, finer, members, start(m + 1), member(members)
    real(dp), intent(in) :: fine(4, finer)
    real(dp), intent(out) :: link(4, m)
    real(dp), parameter :: turned(4, 0:1) = reshape([1, 1, 1, 1, 1, -1, -1, 1], [4, 2])
    integer :: k, j

    !$omp parallel do if (m > 60000) private(j)
    do k = 1, m
      link(:, k) = 0
      do j = start(k), start(k + 1) - 1
        link(:, k) = link(:, k) + turned(:, merge(1, 0, member(j) < 0)) * fine(:, abs(member(j)))
      end do
    end do
  end subroutine euler_sum_links

end module euler_jacobian
