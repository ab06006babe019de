#define FORMS 15
subroutine fps_sizes(nz, nx, ny)
  nz = 6; nx = 2; ny = FORMS
end

subroutine fps_init(nz, nx, z, x)
  real*8 z(nz), x(nx)
  common /coef/ c(2)
  call grid
  z = 0.3
  x = c
end

subroutine fps_step(nz, nx, z, x)
  real*8 z(*), x(*)
  common /state/ edge, u(6)
  common /coef/ c(2)
  u = z(1:6)
  c = x(1:2)
  call sweep
  z(1:6) = u
end

subroutine fps_response(nz, nx, ny, z, x, y)
  implicit real*8 (a-h, j-m, o-z)
  dimension z(nz), x(nx), y(ny)
  p = x(1)*x(2)
  y = [jumps(z, p), formul(z, p), specif(z, p), assumd(z, p), layout(z, p), equiv(z, p), &
       static(z, p), large(z, p), alias(z, p), passed(z, p), return(z, p), prepro(z, p), &
       tabbed(z, p), loose(z, p), run(z, p)]
end
