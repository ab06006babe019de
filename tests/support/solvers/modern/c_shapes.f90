module shapes
  use kinds
  implicit none
  type :: vector
    real(dp) :: x = 0.25_dp, y = 0
  contains
    procedure :: stretch, length => vector_length
  end type
  interface operator(+)
    module procedure plus
  end interface
contains
  type(vector) function plus(a, b)
    type(vector), intent(in) :: a, b
    plus = vector(a%x + b%x, a%y + b%y)
  end function

  subroutine stretch(self, by)
    class(vector), intent(inout) :: self
    real(dp), intent(in) :: by
    self%x = self%x*by
  end subroutine

  real(dp) function vector_length(self)
    class(vector), intent(in) :: self
    vector_length = sqrt(self%x**2 + self%y**2)
  end function
end module

module kinds
  use, intrinsic :: iso_fortran_env, only: dp => real64, sp => real32
  implicit none
  real(dp), parameter :: pi = 4*atan(1.0_dp)
  integer, parameter :: weights(6) = [1, 2, 3, 4, 5, 6]
end module
