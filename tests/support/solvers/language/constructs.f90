! Each function is standard Fortran whose meaning is easy to miss.
module constructs
  implicit none
  type :: box
    real(8) :: s = 2
    real(8), allocatable :: u(:)
  end type
  real(8) :: gain, table(3, 3)
  integer :: points
  type(box) :: boxes(2)

contains

  subroutine prepare()
    allocate (boxes(1)%u(0:2), boxes(2)%u(0:2))
  end subroutine

  real(8) function selectors(a, b)
    real(8), intent(in) :: a, b
    real(8), target :: v(4)
    real(8), pointer :: p, q(:)
    integer :: i
    v = [a**2, b**3, a*b, sin(a)]
    i = 1
    p => v(i + 1)
    q => v(i:i + 1)
    associate (first => v(i), later => v(2*i:))
      i = 3
      selectors = first*later(2) + p*q(1) + size(later)*a
    end associate
  end function

  real(8) function masks(a, b)
    real(8), intent(in) :: a, b
    real(8) :: v(3), w(3)
    integer :: k
    v = [a**2, -b**2, b*a]
    w = 0
    forall (k=1:3, v(k) > 0)
      v(k) = -v(k)
      w(k) = -v(k)*v(4 - k)
    end forall
    masks = w(1) + 2*w(2) + 3*w(3)
  end function

  real(8) function empty(a, b)
    real(8), intent(in) :: a, b
    real(8) :: v(3, 3), none(5:int(a))
    integer :: i, k
    i = 3
    v = b
    empty = a**2*(1 + size(v(i:1, i + 1:1)) + size(none) + ubound(none, 1) + lbound(none, 1)) &
            + b*size([v(i:1, 1), (a, k=i, 0), b]) + sum([real(8) :: 1, 2]/4)*a*b
  end function

  subroutine reset(o, a)
    type(box), intent(out) :: o
    real(8), intent(in) :: a
    o%s = o%s*a**2
  end subroutine

  recursive real(8) function renewed(a, b)
    real(8), intent(in) :: a, b
    type(box) :: o
    type(box), allocatable :: many(:)
    integer :: k
    o%s = 7
    call reset(o, a)
    allocate (many(2))
    many(2)%s = many(1)%s*many(2)%s*b
    renewed = o%s*many(2)%s
    deallocate (many)
    do k = 1, 2
      block
        type(box) :: fresh
        real(8) :: factor = 1.5d0, local(k)
        fresh%s = fresh%s*b
        local = factor*a
        renewed = renewed + fresh%s*product(local)
      end block
    end do
  end function

  real(8) function freed(a, b)
    real(8), intent(in) :: a, b
    real(8), allocatable :: w(:)
    type(box) :: o
    freed = merge(a, b, allocated(w))
    allocate (w(2), o%u(2))
    freed = freed*merge(a, b, allocated(w) .and. allocated(o%u))
    deallocate (w, o%u)
    freed = freed*merge(a, b**2, allocated(w) .or. allocated(o%u))
  end function

  real(8) function by_value(s, n)
    real(8), value :: s
    integer, value :: n
    gain = 3*gain
    points = 5
    s = s*n
    by_value = s*gain
  end function

  real(8) function values(a, b)
    real(8), intent(in) :: a, b
    real(8) :: v(3)
    gain = a*b
    points = 2
    values = by_value(gain, points)
    values = values + gain**2
    v = [a, b, a]
    call magnify(v(1), v)
    values = values + sum(v)
  end function

  elemental subroutine magnify(factor, u)
    real(8), value :: factor
    real(8), intent(inout) :: u
    u = u*factor
  end subroutine

  subroutine shrink(n, v, s)
    integer, intent(inout) :: n
    real(8), intent(inout) :: v(n, 2), s
    real(8) :: w(n), t(points)
    n = n - 1
    points = 1
    w = v(:, 2)**2
    t = s
    s = sum(w)*size(v)*product(t)
  end subroutine

  real(8) function bounds(a, b)
    real(8), intent(in) :: a, b
    real(8) :: v(6)
    integer :: n
    v = [a, b, a*b, b, a**2, a + b]
    n = 3
    points = 2
    call shrink(n, v, v(n))
    bounds = v(3) + n*v(2)
  end function

  subroutine times(n, u, v, w)
    integer :: n, i
    real(8) :: u(n), v(n), w(n)
    do i = 1, n
      w(i) = u(i)*sin(v(i))
    end do
  end subroutine

  real(8) function dot(u, v)
    real(8), intent(in) :: u(:), v(:)
    dot = sum(u*v**2)
  end function

  real(8) function against_table(u)
    real(8), intent(in) :: u(3)
    against_table = sum(u*table(:, 2)**2)
  end function

  real(8) function gram(a, b)
    real(8), intent(in) :: a, b
    real(8) :: v(3, 2)
    integer :: j, k
    v = reshape([a, b, a*b, b**2, a + b, a], [3, 2])
    boxes(1)%u = v(:, 1)
    boxes(2)%u = v(:, 2)
    table = spread(v(:, 2), 2, 3)
    gram = 0
    do j = 1, 2
      do k = 1, 2
        gram = gram + dot(v(:, j), v(:, k)) + dot(boxes(j)%u, boxes(k)%u(0:2))
        gram = gram + dot(v(j:j + 1, 1), v(k:k + 1, 1))
      end do
      gram = gram + against_table(table(:, j))*against_table(table(2, j))
    end do
  end function

  real(8) function in_place(a, b)
    real(8), intent(in) :: a, b
    real(8) :: w(9)
    integer :: j, k
    w = [(a*k + b/k, k=1, 9)]
    do j = 1, 7, 3
      call times(3, w(j), w(4), w(8 - j))
    end do
    in_place = sum(w**2)
  end function

  subroutine mpi_allreduce(sent, received, scale)
    real(8), intent(in) :: sent
    real(8), intent(out) :: received
    real(8), intent(in), optional :: scale(:)
    received = sent
    if (present(scale)) received = sent*sum(scale)/size(scale)
  end subroutine

  real(8) function stand_in(a, b)
    real(8), intent(in) :: a, b
    real(8) :: s
    call mpi_allreduce(a*b, s)
    call mpi_allreduce(s**2, stand_in, [a, b])
  end function
end module
