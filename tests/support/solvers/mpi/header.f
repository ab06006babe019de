C     The second member of the block travels with the first.
      SUBROUTINE BY_HEADER(A, B)
      IMPLICIT REAL*8 (A-H, O-Z)
      DIMENSION A(6), B(6)
      COMMON /PAIR/ FIRST, SECOND
      INCLUDE 'mpif.h'
      FIRST = A(1)
      SECOND = A(2)
      CALL MPI_BCAST(FIRST, 2, MPI_DOUBLE_PRECISION, 2, MPI_COMM_WORLD,
     &               IERR)
      B(1) = FIRST*SECOND
      END
