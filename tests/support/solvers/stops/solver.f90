! x(2) chooses a way to go wrong. The step counts its calls in COMMON and prints the count.
subroutine fps_sizes(nz, nx, ny)
  nz = 2; nx = 2; ny = 1
end

subroutine fps_init(nz, nx, z, x)
  real(8) z(nz), x(nx)
  x = [0.5d0, 0d0]
end

subroutine fps_step(nz, nx, z, x)
  real(8) z(*), x(nx)
  common /count/ calls
  integer calls
  calls = calls + 1
  print *, "call number", calls
  way = nint(x(2))
  if (way == 1) stop "negative density"
  if (way == 2) error stop "no convergence in the inner loop"
  if (way == 3) then
    print *, "pressure is out of range"
    stop
  end if
  if (way == 4) call exit(3)
  if (way == 5) call abort()
  if (way == 6) open (9, file="no such table.dat", status="old")
  if (way == 7) z(1) = calls/(nint(way) - 7)
  if (way == 8) z(nint(way)*200000000) = 1
  if (way == 9) call descend(1)
  if (way == 10) z(nz + 1) = 0
  do while (way == 11)
    calls = 1 - calls
  end do
  z(1:2) = x(1)*cos(z(1:2)) + 0.01d0*x(2)
end

recursive subroutine descend(depth)
  integer depth, room(100000)
  room(mod(depth, 100) + 1) = depth
  if (depth > 0) call descend(depth + 1)
  print *, room
end

subroutine fps_response(nz, nx, ny, z, x, y)
  real(8) z(nz), x(nx), y(ny)
  y = sum(z**2)
end
