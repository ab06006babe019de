real(8) function threaded(a, b)
  !$ use omp_lib
  implicit none
  real(8) :: a, b, s
  integer :: k, me, team
  me = 0
  team = 1
  s = 0
  !$omp parallel private(k, me, team) reduction(+:s)
  me = 0
  team = 1
  !$ me = omp_get_thread_num()
  !$ team = omp_get_num_threads()
  do k = 1 + me, 4, team
    s = s + a**k
  end do
  !$omp end parallel
  !$ s = s + &
  !$& 10*a*b
#ifdef _OPENMP
  s = s*b
#endif
  threaded = s
end function
