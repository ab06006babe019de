module adapter
  use forms
  implicit none
contains
  subroutine fps_sizes(nz, nx, ny)
    integer, intent(out) :: nz, nx, ny
    nz = 6; nx = 2; ny = 13
  end subroutine

  subroutine fps_init(nz, nx, z, x)
    integer :: nz, nx
    double precision :: z(nz), x(nx)
    call prepare()
    z = 0.5d0
    x = [0.7d0, 1.3d0]
  end subroutine

  subroutine fps_step(nz, nx, z, x)
    use, intrinsic :: iso_fortran_env, only: output_unit, real64
    use kinds, only: weights
    integer :: nz, nx
    real(real64) :: z(nz), x(nx)
    z = 0.2_real64*x(1)*cos(cshift(z, 1)) + 0.05_real64*x(2)*weights
    write (output_unit, *) "z(1) is now", z(1)
  end subroutine

  subroutine fps_response(nz, nx, ny, z, x, y)
    integer :: nz, nx, ny
    double precision :: z(nz), x(nx), y(ny), p
    p = x(1)*x(2)
    y = [sections(z, p), masks(z, p), reductions(z, p), matrices(z, p), procedures(z, p), &
         scratch(z, p), records(z, p), bound(z, p), constructs(z, p), levels(z, p), &
         pointers(z, p), internal(z, p), single(z, p)]
  end subroutine
end module
