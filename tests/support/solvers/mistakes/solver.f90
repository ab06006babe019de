! fps_init reads from case.txt which mistake to make, so that one build shows them all.
module data
  implicit none
  character(20) :: case
  real(8) :: rate, lagged = 0, average = 0, leftover = 0, derived = 1, time_step = 0.5d0
  real(8), allocatable :: work(:)
  integer :: calls = 0
end module

subroutine fps_sizes(nz, nx, ny)
  nz = 3; nx = 3; ny = 1
end

subroutine fps_init(nz, nx, z, x)
  use data
  real(8) z(nz), x(nx)
  open (7, file="case.txt", status="old")
  read (7, *) case
  allocate (work(nz))
  z = 0.5d0 + 1d-4*sum([(i*ichar(case(i:i)), i=1, 20)])/20
  rate = 0.3d0
  if (case == "from_variable") derived = 2*rate
  x = [rate, 0.2d0, 0.4d0]
  if (case == "from_x" .or. case == "only_from_x") derived = exp(x(2))
  if (case == "time_step") time_step = x(3)
  if (case == "boundary") z(3) = x(2)
  if (case == "root") z(2) = 0
end

subroutine fps_step(nz, nx, z, x)
  use data
  real(8) z(nz), x(nx), uold, memory, kept, last_x, scratch, edge
  logical :: first = .true.
  common /history/ uold
  common /room/ scratch(3)
  save memory, kept, last_x
  calls = calls + 1
  rate = x(1)
  edge = z(3)
  scratch = cos(z)
  work = rate*scratch*derived + x(3)
  if (case /= "only_from_x") work = work + x(2)*x(3)
  select case (case)
  case ("common")
    work = work + 0.1d0*uold
  case ("module")
    work = work + 0.1d0*lagged
  case ("save")
    work = work + 0.1d0*memory
  case ("slow")
    average = average + 1d-4*(z(1) - average)
    work = work + 1d-3*average
  case ("late")
    if (calls > 700) work = 0.9d0*work
  case ("first_call")
    if (first) kept = x(2)**2
    work = work + kept
  case ("cached")
    if (x(2) /= last_x) kept = x(2)**2
    work = work + kept
  case ("root")
    work = work + 0.1d0*z(2)**0.5d0
  case ("lasting_root")
    work = work + 0.1d0*max(z(2) - 9, 0d0)**0.5d0
  case ("skipped")
    if (x(2) /= 0) work = work + x(2)*z
  case ("other_regime")
    if (x(2) < 0.1d0) work = work + 0.1d0*uold
  case ("root_of_x")
    work = work + sqrt(x(2))
  case ("edge")
    if (x(2) < 0) stop "negative"
    work = work + x(2)**2
  case ("kink")
    work = work + abs(x(2)) + x(2)**3
  case ("dead_band")
    if (abs(work(1) - z(1)) < 1d-9) work(1) = z(1)
  case ("inner_loop")
    do k = 1, 200
      z = work
      work = rate*cos(z) + x(3) + x(2)*x(3)
      if (maxval(abs(work - z)) < 1d-9) exit
    end do
  case ("harmless")
    if (first) kept = atan(1d0)
    if (mod(calls, 10) == 0) print *, calls, leftover
    work = work*kept
  end select
  first = .false.; last_x = x(2)
  uold = z(1); lagged = z(2); memory = z(3)
  leftover = sum(work**2)
  z = z + time_step*(work - z)
  if (case == "boundary") z(3) = edge
end

subroutine fps_response(nz, nx, ny, z, x, y)
  use data
  real(8) z(nz), x(nx), y(ny)
  y = sum(z**2)
  if (case == "leftover") y = y + leftover
  if (case == "copy_of_x") y = y*rate
end
