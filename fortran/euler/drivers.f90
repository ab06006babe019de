! What Python calls of the boundary, the viscosity and the metrics, and of their derivatives.
module euler_drivers
  use, intrinsic :: iso_c_binding, only: c_int
  use euler_boundary, only: boundary
  use euler_boundary_b, only: boundary_b
  use euler_boundary_b_d, only: boundary_b_d
  use euler_boundary_d, only: boundary_d
  use euler_gas, only: dp
  use euler_metrics, only: metrics
  use euler_metrics_b, only: metrics_b
  use euler_metrics_b_d, only: metrics_b_d
  use euler_metrics_d, only: metrics_d
  use euler_viscosity, only: viscosity
  use euler_viscosity_b, only: viscosity_b
  use euler_viscosity_b_d, only: viscosity_b_d
  use euler_viscosity_d, only: viscosity_d
  implicit none (type, external)
  private
  public :: euler_sweep_rim, euler_sweep_viscosity, euler_move_faces, euler_pull_faces

  integer, parameter :: primal = 0, tangent = 1, adjoint = 2

contains

  ! Adds the boundary's part of w, dw, zbar or dzbar to out, unless that is empty. y is the
  ! responses or their tangent; streamb and faceb hold an adjoint, then that adjoint's tangent.
  subroutine euler_sweep_rim(mode, n, nb, nw, nf, no, node, chord, stream, face, dstream, &
                             dface, z, dz, wb, dwb, yb, out, y, streamb, faceb) bind(c)
    integer(c_int), intent(in) :: mode, n, nb, nw, nf, no, node(nb)
    real(dp), intent(in) :: chord, stream(2), face(4, nb), dstream(2), dface(4, nb)
    real(dp), intent(in) :: z(4, n), dz(4, n), wb(4, n), dwb(4, n), yb(3)
    real(dp), intent(inout) :: out(4, no)
    real(dp), intent(out) :: y(3), streamb(2, 2), faceb(4, nb, 2)
    real(dp) :: state(4, nb), direction(4, nb), seed(4, nb, 2), part(4, nb), spare(4, nb, 2)
    real(dp) :: weights(3), forces(3)
    integer :: f

    state = z(:, node)
    if (btest(mode, 0)) direction = dz(:, node)
    ! An adjoint overwrites its seeds.
    if (btest(mode, 1)) seed(:, :, 1) = wb(:, node)
    weights = yb
    select case (mode)
    case (primal)
      call boundary(nb, nw, nf, chord, stream, face, state, part, y)
    case (tangent)
      call boundary_d(nb, nw, nf, chord, stream, dstream, face, dface, state, direction, &
                      spare(:, :, 1), part, forces, y)
    case (adjoint)
      call boundary_b(nb, nw, nf, chord, stream, streamb(:, 1), face, faceb(:, :, 1), state, &
                      part, spare(:, :, 1), seed(:, :, 1), forces, weights)
    case default
      seed(:, :, 2) = dwb(:, node)
      call boundary_b_d(nb, nw, nf, chord, stream, dstream, streamb(:, 1), streamb(:, 2), face, &
                        dface, faceb(:, :, 1), faceb(:, :, 2), state, direction, spare(:, :, 2), &
                        part, spare(:, :, 1), seed(:, :, 1), seed(:, :, 2), forces, weights)
    end select
    if (no == 0) return
    do f = 1, nb
      out(:, node(f)) = out(:, node(f)) + part(:, f)
    end do
  end subroutine euler_sweep_rim

  ! Adds the viscosity's part of w, dw, zbar or dzbar to out, and its part of the faces' adjoint
  ! and of that adjoint's tangent to as many of them as faceb has room for.
  subroutine euler_sweep_viscosity(mode, n, ne, nb, ends, degree, face, dface, z, dz, wb, dwb, &
                                   out, faceb) bind(c)
    integer(c_int), intent(in) :: mode, n, ne, nb, ends(2, ne)
    real(dp), intent(in) :: degree(n), face(4, ne), dface(4, ne)
    real(dp), intent(in) :: z(4, n), dz(4, n), wb(4, n), dwb(4, n)
    real(dp), intent(inout) :: out(4, n), faceb(4, ne, nb)
    real(dp) :: part(4, n), seed(4, n, 2), spare(4, n, 2), pulled(4, ne, 2)

    if (btest(mode, 1)) seed(:, :, 1) = wb
    select case (mode)
    case (primal)
      call viscosity(n, ne, ends, degree, face, z, part)
    case (tangent)
      call viscosity_d(n, ne, ends, degree, face, dface, z, dz, spare(:, :, 1), part)
    case (adjoint)
      call viscosity_b(n, ne, ends, degree, face, pulled(:, :, 1), z, part, spare(:, :, 1), &
                       seed(:, :, 1))
    case default
      seed(:, :, 2) = dwb
      call viscosity_b_d(n, ne, ends, degree, face, dface, pulled(:, :, 1), pulled(:, :, 2), z, &
                         dz, spare(:, :, 2), part, spare(:, :, 1), seed(:, :, 1), seed(:, :, 2))
    end select
    out = out + part
    faceb = faceb + pulled(:, :, :nb)
  end subroutine euler_sweep_viscosity

  ! The faces at points(:, :, 1); or, given a direction in points(:, :, 2), their tangent.
  subroutine euler_move_faces(k, n, nc, ne, nr, corners, share, sides, rim, pivot, points, face) &
    bind(c)
    integer(c_int), intent(in) :: k, n, nc, ne, nr, corners(4, nc), sides(2, ne), rim(2, nr)
    real(dp), intent(in) :: share(4, nc), pivot(2), points(2, n, k)
    real(dp), intent(out) :: face(4, ne + 2 * nr)
    real(dp) :: centre(2, nc, k), spare(4, (k - 1) * (ne + 2 * nr))

    if (k == 1) then
      call metrics(n, nc, ne, nr, corners, share, sides, rim, pivot, points, face, centre)
    else
      call metrics_d(n, nc, ne, nr, corners, share, sides, rim, pivot, points(:, :, 1), &
                     points(:, :, 2), spare, face, centre(:, :, 1), centre(:, :, 2))
    end if
  end subroutine euler_move_faces

  ! The points' adjoint from the faces', which is used up; or, for k = 2, its tangent.
  subroutine euler_pull_faces(k, n, nc, ne, nr, corners, share, sides, rim, pivot, points, faceb, &
                              pointsb) bind(c)
    integer(c_int), intent(in) :: k, n, nc, ne, nr, corners(4, nc), sides(2, ne), rim(2, nr)
    real(dp), intent(in) :: share(4, nc), pivot(2), points(2, n, k)
    real(dp), intent(inout) :: faceb(4, ne + 2 * nr, k)
    real(dp), intent(out) :: pointsb(2, n)
    real(dp) :: centre(2, nc, 2 * k), face(4, ne + 2 * nr), spare(2, n)

    if (k == 1) then
      call metrics_b(n, nc, ne, nr, corners, share, sides, rim, pivot, points, pointsb, face, &
                     faceb, centre(:, :, 1), centre(:, :, 2))
    else
      call metrics_b_d(n, nc, ne, nr, corners, share, sides, rim, pivot, points(:, :, 1), &
                       points(:, :, 2), spare, pointsb, face, faceb(:, :, 1), faceb(:, :, 2), &
                       centre(:, :, 1), centre(:, :, 2), centre(:, :, 3), centre(:, :, 4))
    end if
  end subroutine euler_pull_faces

end module euler_drivers
