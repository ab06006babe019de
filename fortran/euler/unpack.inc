! Included, since gfortran does not inline a routine from another file.
pure subroutine unpack_block(words, block)
  integer(c_int32_t), intent(in) :: words(8)
  real(sp), intent(out) :: block(16)
  integer :: l

  do l = 1, 8
    block(l) = transfer(iand(words(l), -65536_c_int32_t), 0.0_sp)
    block(l + 8) = transfer(shiftl(words(l), 16), 0.0_sp)
  end do
end subroutine unpack_block
