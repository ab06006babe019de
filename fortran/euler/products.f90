! Products of 4 x 4 blocks, some of them packed as in euler_blocks.
! They have a file of their own since gfortran, if it inlines them, no longer vectorises them.
module euler_products
  use, intrinsic :: iso_c_binding, only: c_float, c_int32_t
  implicit none (type, external)
  private
  public :: subtract_product, multiply, pack_block, turn

  integer, parameter :: sp = c_float

contains

  ! c = c - a b. With both loops unrolled, gfortran takes two columns in one register.
  pure subroutine subtract_product(a, packed, c)
    real(sp), intent(in) :: a(4, 4)
    integer(c_int32_t), intent(in) :: packed(8)
    real(sp), intent(inout) :: c(4, 4)
    real(sp) :: b(4, 4)
    integer :: k, l

    call unpack_block(packed, b)
    !GCC$ unroll 4
    do k = 1, 4
      !GCC$ unroll 4
      do l = 1, 4
        c(l, k) = c(l, k) - a(l, 1) * b(1, k) - a(l, 2) * b(2, k) - a(l, 3) * b(3, k) &
          - a(l, 4) * b(4, k)
      end do
    end do
  end subroutine subtract_product

  ! c = a b
  pure subroutine multiply(a, packed, c)
    real(sp), intent(in) :: a(4, 4)
    integer(c_int32_t), intent(in) :: packed(8)
    real(sp), intent(out) :: c(4, 4)
    real(sp) :: b(4, 4)
    integer :: k, l

    call unpack_block(packed, b)
    !GCC$ unroll 4
    do k = 1, 4
      !GCC$ unroll 4
      do l = 1, 4
        c(l, k) = a(l, 1) * b(1, k) + a(l, 2) * b(2, k) + a(l, 3) * b(3, k) + a(l, 4) * b(4, k)
      end do
    end do
  end subroutine multiply

  ! Rounds each entry to its upper half.
  pure subroutine pack_block(block, words)
    real(sp), intent(in) :: block(16)
    integer(c_int32_t), intent(out) :: words(8)
    integer(c_int32_t), parameter :: half = 32768
    integer :: l

    do l = 1, 8
      words(l) = ior(iand(transfer(block(l), half) + half, -2 * half), &
                     shiftr(transfer(block(l + 8), half) + half, 16))
    end do
  end subroutine pack_block

  include "unpack.inc"

  ! b = transpose(a), written so that it stays in registers.
  pure subroutine turn(a, b)
    real(sp), intent(in) :: a(4, 4)
    real(sp), intent(out) :: b(4, 4)
    integer :: k

    !GCC$ unroll 4
    do k = 1, 4
      b(1, k) = a(k, 1)
      b(2, k) = a(k, 2)
      b(3, k) = a(k, 3)
      b(4, k) = a(k, 4)
    end do
  end subroutine turn

end module euler_products
