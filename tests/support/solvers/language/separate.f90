module separate
  implicit none
  private
  public :: prepare_separate, deferred
  real(8) :: hidden = 0.3d0, offset = 9
  interface
    module subroutine prepare_separate(n)
      integer, intent(in) :: n
    end subroutine
    module function deferred(a, b) result(y)
      real(8), intent(in) :: a, b
      real(8) :: y
    end function
    module subroutine never_written()
    end subroutine
  end interface
end module

submodule(separate) state
  implicit none
  real(8), allocatable :: weights(:)
  real(8) :: offset
contains
  module procedure prepare_separate
    integer :: k
    weights = [(hidden*k, k=1, n)]
    offset = 2
  end procedure
end submodule

submodule(separate:state) code
  use constructs, only: dot
  implicit none
  real(8) :: scratch(2)
contains
  module function deferred(a, b) result(y)
    real(8), intent(in) :: a, b
    real(8) :: y
    scratch = [a, b]*weights(2:3)
    y = dot(scratch, scratch + offset)*hidden
  end function
end submodule
