module waves
  implicit none
  type :: layer
    complex(8) :: index
  end type
  complex(8), parameter :: i1 = (0, 1)
  complex(8), allocatable :: field(:)
  type(layer) :: layers(2)

contains

  subroutine prepare_waves()
    allocate (field(3))
  end subroutine

  real(8) function mixed(c)
    complex(8), intent(in) :: c
    mixed = real(c) + 0.7d0*aimag(c)
  end function

  subroutine advance(n, u, c)
    integer :: n, k
    complex(8) :: u(*), c, kept(n)
    kept = u(:n)*c
    do k = 2, n
      u(k) = u(k)*kept(k - 1)/(2 + u(k - 1))
    end do
  end subroutine

  real(8) function stored(a, b)
    real(8), intent(in) :: a, b
    complex(8) :: shared(2), local(3)
    common /wave/ shared
    field = [cmplx(a, b, kind(a)), exp(i1*a), cmplx(b, kind=kind(a))]
    shared = field(2:)**2
    layers%index = shared*a
    local = conjg(field)
    call advance(3, field, layers(2)%index)
    call advance(2, local(2), shared(1))
    local(1)%im = local(1)%re*b
    stored = mixed(dot_product(local, field)) + abs(sum(field))
    if (field(1) == local(1)) stored = 0
  end function
end module
