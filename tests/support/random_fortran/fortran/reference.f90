! The original program in quadruple precision, and its derivatives by differences.
! Of many random points it keeps the first few, and each that takes a branch not taken before.
program reference
  implicit none
  integer, parameter :: candidates = 150, always = 3
  real(16), parameter :: h = 1e-11_16
  real(16) :: points(7, candidates), d(7), e(7), at(7), y, slopes(7), bends(7), z(6), x(2)
  integer :: number, k, i, status
  integer, external :: new_branches

  call fps_init(6, 2, z, x)
  read (*, *) d, points
  do
    read (*, *, iostat=status) number
    if (status /= 0) exit
    do k = 1, candidates
      at = points(:, k)
      i = new_branches()
      y = f(at)
      if (new_branches() == 0 .and. k > always) cycle
      do i = 1, 7
        e = 0
        e(i) = h
        slopes(i) = (f(at + e) - f(at - e))/(2*h)
        bends(i) = (f(at + e + h*d) - f(at - e + h*d) - f(at + e - h*d) + f(at - e - h*d))/(4*h*h)
      end do
      print '(2i8, 15es28.17e4)', number, k - 1, y, slopes, bends
    end do
  end do
contains
  real(16) function f(point)
    real(16) :: point(7), value(1)
    call fps_response(6, 2, 1, point(:6), [point(7), real(number, 16)], value)
    f = value(1)
  end function
end program
