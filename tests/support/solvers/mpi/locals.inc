integer :: which, status(mpi_status_size), statuses(mpi_status_size, 4), requests(4), k, at
integer :: counts(3), starts(3), column, next
real(8) :: a(n), b(n), grid(3, 2)
real :: single(2), total(2)
logical :: is_large
counts = [1, 2, 1]
starts = [4, 0, 2]
