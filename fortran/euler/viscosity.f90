! Extra second differences that spread every shock over several cells, for `smooth_shocks`.
!
! The usual switch is on at a shock's two feet only, so the discrete shock changes its form as it
! crosses a cell. This one is level across the shock and fades out beyond it. The shock then has
! the smooth profile of a viscous one, whose place between the nodes hardly shows in the forces.
! Its stencil is wider than a patch's halo, so it takes the mesh whole.
module euler_viscosity
  use euler_gas, only: dp, far_pressure
  use euler_interior, only: node_values
  ! Tapenade's parser knows only this form.
  ! allow(implicit-external-procedures)
  implicit none
  private
  public :: viscosity, strengths

  ! The square of the Mach number at which compression counts half, and the width of that step.
  real(dp), parameter :: onset = 0.9_dp, onset_width = 0.1_dp
  ! A relative rise of pressure along an edge is rounded off below this value.
  real(dp), parameter :: gentle = 0.005_dp
  ! The coefficient in a strong shock, and the compression that gives half of it.
  real(dp), parameter :: fullest = 0.12_dp, half_full = 0.04_dp
  ! The part of it that acts across the flow.
  real(dp), parameter :: sideways = 0.7_dp

contains

  subroutine viscosity(n, ne, ends, degree, face, z, w)
    integer, intent(in) :: n, ne, ends(2, ne)
    real(dp), intent(in) :: degree(n), face(4, ne), z(4, n)
    real(dp), intent(out) :: w(4, n)
    real(dp) :: carried(4, n), flow(4, n), strength(ne), flux(4), spread
    integer :: e, i, j

    call node_values(n, z, carried, flow)
    call strengths(n, ne, ends, degree, face, flow, strength)
    w = 0
    !$AD II-LOOP
    do e = 1, ne
      i = ends(1, e)
      j = ends(2, e)
      spread = strength(e) * (flow(4, i) + flow(4, j)) * face(1, e)
      flux = spread * (carried(:, i) - carried(:, j))
      w(:, i) = w(:, i) + flux
      w(:, j) = w(:, j) - flux
    end do
  end subroutine viscosity

  ! The coefficient of each edge.
  subroutine strengths(n, ne, ends, degree, face, flow, strength)
    integer, intent(in) :: n, ne, ends(2, ne)
    real(dp), intent(in) :: degree(n), face(4, ne), flow(4, n)
    real(dp), intent(out) :: strength(ne)
    real(dp) :: cosine(ne), sharp(n), wider(n), widest(n), square
    integer :: e

    call compression(n, ne, ends, face, flow, cosine, sharp)
    call widen(n, ne, ends, degree, sharp, wider)
    call widen(n, ne, ends, degree, wider, widest)
    !$AD II-LOOP
    do e = 1, ne
      square = (0.5_dp * (widest(ends(1, e)) + widest(ends(2, e))))**2
      strength(e) = fullest * square / (square + half_full**2) &
        * (sideways + (1 - sideways) * cosine(e)**2)
    end do
  end subroutine strengths

  ! How fast the pressure rises along the flow at each node, where that is sonic or faster.
  ! cosine is that of the angle between the flow and each face's normal.
  subroutine compression(n, ne, ends, face, flow, cosine, squeeze)
    integer, intent(in) :: n, ne, ends(2, ne)
    real(dp), intent(in) :: face(4, ne), flow(4, n)
    real(dp), intent(out) :: cosine(ne), squeeze(n)
    real(dp) :: u, v, along, mach_squared, rise, positive, part
    integer :: e, i, j

    squeeze = 0
    !$AD II-LOOP
    do e = 1, ne
      i = ends(1, e)
      j = ends(2, e)
      u = flow(1, i) + flow(1, j)
      v = flow(2, i) + flow(2, j)
      along = (u * face(2, e) + v * face(3, e)) / (face(1, e) * sqrt(u * u + v * v + 0.01_dp))
      mach_squared = 0.5_dp * ((flow(1, i)**2 + flow(2, i)**2) / flow(4, i)**2 &
        + (flow(1, j)**2 + flow(2, j)**2) / flow(4, j)**2)
      rise = along * (flow(3, j) - flow(3, i)) / (flow(3, i) + flow(3, j) + 2 * far_pressure)
      positive = 0.5_dp * (rise + sqrt(rise * rise + gentle**2))
      part = positive * positive / (positive + gentle) &
        / (1 + exp((onset - mach_squared) / onset_width))
      cosine(e) = along
      squeeze(i) = squeeze(i) + part
      squeeze(j) = squeeze(j) + part
    end do
  end subroutine compression

  ! Each node keeps a quarter of its value, and takes the rest from its neighbours' mean.
  subroutine widen(n, ne, ends, degree, narrow, wide)
    integer, intent(in) :: n, ne, ends(2, ne)
    real(dp), intent(in) :: degree(n), narrow(n)
    real(dp), intent(out) :: wide(n)
    integer :: e, i, j

    wide = 0.25_dp * narrow
    !$AD II-LOOP
    do e = 1, ne
      i = ends(1, e)
      j = ends(2, e)
      wide(i) = wide(i) + 0.75_dp * narrow(j) / degree(i)
      wide(j) = wide(j) + 0.75_dp * narrow(i) / degree(j)
    end do
  end subroutine widen

end module euler_viscosity
