! Each function has one modern habit. This file comes before the modules that it uses.
module forms
  use kinds, only: wp => dp, sp, pi, weights
  use shapes
  use missing_output_library
  implicit none
  private
  public :: prepare, sections, masks, reductions, matrices, procedures, scratch, records
  public :: bound, constructs, levels, pointers, internal, single

  type :: level
    integer :: n
    real(wp), allocatable :: u(:)
  end type
  type(level), allocatable :: grids(:)
  real(wp), allocatable :: lazy(:, :), freed(:), never(:)
  real(wp), pointer :: old_style(:) => null()
  character(:), allocatable :: title
  enum, bind(c)
    enumerator :: upwind = 1, central
  end enum
  interface scaled
    module procedure scaled_one, scaled_many
  end interface

contains

  subroutine prepare()
    integer :: l
    title = "forms"
    allocate (grids(3), old_style(-1:4))
    do l = 1, 3
      grids(l)%n = 2**(3 - l)
      allocate (grids(l)%u(0:grids(l)%n))
    end do
  end subroutine

  subroutine never_called(thing)
    class(*), intent(in) :: thing
    select type (thing)
    type is (real)
      call write_output_file(thing, netcdf_handle)
    end select
  end subroutine

  real(wp) function sections(v, p)
    real(wp), intent(in) :: v(:), p
    real(wp) :: a(0:5), g(3, 2)
    integer :: m, pick(3)
    m = size(v) - 1
    a = v*p
    a(1:m) = a(0:m - 1)*a(1:m)
    a = a(m:0:-1)/a(2)
    pick = [5, 0, 2]
    g(:, 1) = a(pick)
    g(:, 2) = a(::2)*g(:, 1)
    sections = g(1, 2) + g(2, 2)*g(3, 1)
  end function

  real(wp) function masks(v, p)
    real(wp), intent(in) :: v(6), p
    real(wp) :: a(6)
    integer :: i
    a = v*[(real(i, wp), i=1, 6)]
    where (a > 100)
      a = 0
    elsewhere (weights > 3)
      a = a*a*p
    elsewhere
      a = abs(-a)*max(v, 0.0_wp)
    end where
    forall (i=2:6, i /= 4) a(i) = a(i)*a(i - 1)
    masks = sum(merge(a, a**2, weights < 3)) + sum(pack(a, weights > 4))
  end function

  real(wp) function reductions(v, p)
    real(wp), intent(in) :: v(:), p
    reductions = dot_product(v, v*p) + norm2(v)*product(v(1:3)) + maxval(v*weights) &
                 - minval(v*weights, mask=weights > 1) + v(maxloc(v*weights, 1))*count(v > 0) &
                 + hypot(v(1), p) + modulo(-v(2), pi) + tiny(p) + sum(cshift(v, 2)*eoshift(v, -1))
  end function

  real(wp) function matrices(v, p)
    real(wp), intent(in) :: v(:), p
    real(wp) :: a(2, 3), b(2, 2), flat(4)
    a = reshape(v, shape(a))*spread([p, 2*p], 2, 3)
    b = matmul(a, transpose(a))
    b = matmul(b, b)
    flat = reshape(b, [4])
    matrices = sum(matmul(b, v(1:2))*sum(a, dim=2)) + flat(2)
  end function

  elemental real(wp) function limiter(a, b)
    real(wp), intent(in) :: a, b
    limiter = a*b/(a + b)
  end function

  pure function differences(u) result(d)
    real(wp), intent(in) :: u(:)
    real(wp) :: d(size(u) - 1)
    d = u(2:)**2 - u(:size(u) - 1)
  end function

  function doubled(u) result(d)
    real(wp), intent(in) :: u(:)
    real(wp), allocatable :: d(:)
    d = [u, u*u]
  end function

  real(wp) function scaled_one(a, by)
    real(wp), value :: a
    real(wp), intent(in), optional :: by
    if (present(by)) a = a*by
    scaled_one = a*a
  end function

  real(wp) function scaled_many(a)
    real(wp), intent(in) :: a(:)
    scaled_many = scaled(a(1), by=a(2)) + scaled(a(3))
  end function

  real(wp) function procedures(v, p)
    real(wp), intent(in) :: v(:), p
    procedures = sum(limiter(differences(v)**2, p)) + scaled(v(::2)) + sum(doubled(v(2:3))**2)
  end function

  real(wp) function scratch(v, p)
    real(wp), intent(in) :: v(:), p
    real(wp), allocatable :: a(:), b(:)
    real(wp), allocatable, save :: table(:)
    integer :: n, status
    character(80) :: message
    n = size(v)
    if (.not. allocated(lazy)) allocate (lazy(n, 2))
    if (.not. allocated(table)) then
      allocate (table(n))
      table = sqrt(real(weights, wp))
    end if
    allocate (a(n), freed(n), stat=status, errmsg=message)
    allocate (b, mold=v)
    a = v*p
    b = a*table
    a = a*b
    lazy(:, 2) = a
    freed = lazy(:, 2)**2
    if (allocated(never)) freed = freed*never
    scratch = sum(freed*b)
    deallocate (a, freed)
  end function

  real(wp) function records(v, p)
    real(wp), intent(in) :: v(:), p
    type(vector) :: a, many(3)
    type(level) :: one, other
    a = vector(v(1), p) + vector(y=v(2))
    many%x = v(1:3)
    many%y = a%y
    allocate (one%u(3))
    one%n = 3
    one%u = many%x*many%y
    other = one
    other%u = other%u*one%u(2)
    records = sum(other%u)*a%x
  end function

  real(wp) function bound(v, p)
    real(wp), intent(in) :: v(:), p
    type(vector) :: a
    a = vector(v(1), v(2))
    call a%stretch(p)
    bound = a%length()
  end function

  real(wp) function constructs(v, p) result(s)
    real(wp), intent(in) :: v(:), p
    real(wp) :: a(6)
    integer :: i, j
    do concurrent(i=1:6)
      a(i) = v(i)*p
    end do
    s = 1
    outer: do i = 1, 6
      select case (i)
      case default
        s = s + a(i)
      case (upwind, 5:)
        s = s*a(i)
      case (central)
        cycle outer
      end select
      j = 0
      do while (limiter(1.0_wp, 1.0_wp)*j < 5)
        j = j + 1
        if (j == 3) cycle outer
        if (i == 6) exit outer
        s = sin(s) + p
      end do
    end do outer
    block
      real(wp) :: t(j + 1)
      t = s
      s = product(t)
    end block
    associate (head => a(1:2), twice => 2*p)
      head(2) = head(1)*twice
      s = s*a(2)
    end associate
  end function

  recursive subroutine descend(l, p)
    integer, intent(in) :: l
    real(wp), intent(in) :: p
    real(wp) :: kept(0:grids(l)%n)
    kept = sin(grids(l)%u)*p
    if (l < size(grids)) then
      grids(l + 1)%u = kept(::2)
      call descend(l + 1, p)
      kept(::2) = kept(::2)*grids(l + 1)%u
    end if
    grids(l)%u = grids(l)%u + kept**2
  end subroutine

  real(wp) function levels(v, p)
    real(wp), intent(in) :: v(:), p
    grids(1)%u = v(1:5)
    call descend(1, p)
    levels = sum(grids(1)%u)
  end function

  real(wp) function pointers(v, p)
    real(wp), intent(in), target :: v(:)
    real(wp), intent(in) :: p
    real(wp), pointer :: tail(:)
    tail => v(4:)
    old_style = v*p
    pointers = old_style(-1)*tail(2)
  end function

  real(wp) function internal(v, p)
    real(wp), intent(in) :: v(:), p
    real(wp) :: total, a(0:1)
    integer :: i
    total = 1
    a = v(1:2)
    do i = 1, 3
      call add(v(i))
    end do
    internal = total
  contains
    subroutine add(term)
      real(wp), intent(in) :: term
      total = total*term + weight()
    end subroutine
    real(wp) function weight()
      weight = p*i*a(0)
    end function
  end function

  real(wp) function single(v, p)
    real(wp), intent(in) :: v(:), p
    real(sp) :: a
    real(kind=selected_real_kind(6, 30)) :: b
    a = real(v(1), sp)*0.1_sp
    b = real(p)
    single = a*b
  end function
end module
