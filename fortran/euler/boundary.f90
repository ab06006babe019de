! Fluxes out through the wall and the far field, and the forces on the wall.
!
! Each boundary edge has two faces, one for each of its nodes; the first `nw` are on the wall,
! and the forces are those on the first `nf`.
! A face is (length, outward normal x, outward normal y, moment of the normal).
module euler_boundary
  use euler_gas, only: dp, far_pressure, heat_ratio, radians, slow_wave
  ! Tapenade's parser knows only this form.
  ! allow(implicit-external-procedures)
  implicit none
  private
  public :: boundary, free_stream, upwind

contains

  ! stream is (angle of attack in degrees, Mach number); y is (lift, drag, moment).
  subroutine boundary(nb, nw, nf, chord, stream, face, z, flux, y)
    integer, intent(in) :: nb, nw, nf
    real(dp), intent(in) :: chord, stream(2), face(4, nb), z(4, nb)
    real(dp), intent(out) :: flux(4, nb), y(3)
    real(dp) :: far(4), load(3), p, angle, scale
    integer :: f, counts

    load = 0
    !$AD II-LOOP
    do f = 1, nw
      p = (heat_ratio - 1) * (z(4, f) - 0.5_dp * (z(2, f)**2 + z(3, f)**2) / z(1, f)) - far_pressure
      counts = min(max(nf + 1 - f, 0), 1)
      flux(1, f) = 0
      flux(2, f) = p * face(2, f)
      flux(3, f) = p * face(3, f)
      flux(4, f) = 0
      load = load + (counts * p) * face(2:4, f)
    end do
    angle = radians * stream(1)
    scale = 2 / (stream(2)**2 * chord)
    y(1) = scale * (load(2) * cos(angle) - load(1) * sin(angle))
    y(2) = scale * (load(1) * cos(angle) + load(2) * sin(angle))
    y(3) = -scale * load(3) / chord

    call free_stream(stream, far)
    !$AD II-LOOP
    do f = nw + 1, nb
      call far_flux(far, face(:, f), z(:, f), flux(:, f))
    end do
  end subroutine boundary

  subroutine free_stream(stream, far)
    real(dp), intent(in) :: stream(2)
    real(dp), intent(out) :: far(4)

    far(1) = 1
    far(2) = stream(2) * cos(radians * stream(1))
    far(3) = stream(2) * sin(radians * stream(1))
    far(4) = far_pressure / (heat_ratio - 1) + 0.5_dp * stream(2)**2
  end subroutine free_stream

  ! Waves that enter carry the free stream; waves that leave carry the state inside.
  subroutine far_flux(far, face, z, flux)
    real(dp), intent(in) :: far(4), face(4), z(4)
    real(dp), intent(out) :: flux(4)
    real(dp) :: jump(4), waves(4), p, inside, outside

    jump = z - far
    call upwind(far, face, jump, waves)
    p = (heat_ratio - 1) * (z(4) - 0.5_dp * (z(2)**2 + z(3)**2) / z(1))
    inside = (z(2) * face(2) + z(3) * face(3)) / z(1)
    outside = far(2) * face(2) + far(3) * face(3)
    flux(1) = 0.5_dp * (inside * z(1) + outside + waves(1))
    flux(2) = 0.5_dp * (inside * z(2) + outside * far(2) + (p - far_pressure) * face(2) + waves(2))
    flux(3) = 0.5_dp * (inside * z(3) + outside * far(3) + (p - far_pressure) * face(3) + waves(3))
    flux(4) = 0.5_dp * (inside * (z(4) + p) + outside * (far(4) + far_pressure) + waves(4))
  end subroutine far_flux

  ! waves = |A| jump, where A is the free stream's flux Jacobian across the face.
  subroutine upwind(far, face, jump, waves)
    real(dp), intent(in) :: far(4), face(4), jump(4)
    real(dp), intent(out) :: waves(4)
    real(dp) :: nx, ny, un, drift, ahead, behind, mean, skew, rise, thrust, along, normal

    nx = face(2) / face(1)
    ny = face(3) / face(1)
    un = far(2) * nx + far(3) * ny
    drift = sqrt(un**2 + slow_wave**2)
    ahead = sqrt((un + 1)**2 + slow_wave**2)
    behind = sqrt((un - 1)**2 + slow_wave**2)
    mean = 0.5_dp * (ahead + behind) - drift
    skew = 0.5_dp * (ahead - behind)
    rise = (heat_ratio - 1) * (0.5_dp * (far(2)**2 + far(3)**2) * jump(1) &
      - far(2) * jump(2) - far(3) * jump(3) + jump(4))
    thrust = nx * jump(2) + ny * jump(3) - un * jump(1)
    along = mean * rise + skew * thrust
    normal = skew * rise + mean * thrust
    waves(1) = face(1) * (drift * jump(1) + along)
    waves(2) = face(1) * (drift * jump(2) + along * far(2) + normal * nx)
    waves(3) = face(1) * (drift * jump(3) + along * far(3) + normal * ny)
    waves(4) = face(1) * (drift * jump(4) + along * (far(4) + far_pressure) + normal * un)
  end subroutine upwind

end module euler_boundary
