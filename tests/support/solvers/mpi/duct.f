C     Flow along a duct, whose pressure gradient is steered to a given
C     flow rate. Every rank holds that gradient. The rates that lie in
C     some ranges make one rank fail, each in its own way.
      PROGRAM DUCT
      INCLUDE 'mpif.h'
      PARAMETER (N = 12)
      DIMENSION U(0:N+1), ISTAT(MPI_STATUS_SIZE), PACK(2)
      REAL, ALLOCATABLE :: WHOLE(:)
      CALL MPI_INIT(IERR)
      CALL MPI_COMM_RANK(MPI_COMM_WORLD, ME, IERR)
      CALL MPI_COMM_SIZE(MPI_COMM_WORLD, NP, IERR)
      IF (ME .EQ. 0) THEN
        OPEN (7, FILE='duct.dat')
        READ (7, *) RATE, DRAG
        DRAG = DRAG/100
        PACK(1) = RATE
        PACK(2) = DRAG
      END IF
      CALL MPI_BCAST(PACK, 2, MPI_REAL, 0, MPI_COMM_WORLD, IERR)
      RATE = PACK(1)
      DRAG = PACK(2)
      M = N/NP
      IF (ME .EQ. 1 .AND. RATE .LT. 0) STOP 'no backward flow'
      IF (ME .EQ. 1 .AND. RATE .GT. 100)
     &  CALL MPI_ABORT(MPI_COMM_WORLD, 7, IERR)
      IF (ME .EQ. 1 .AND. RATE .GT. 50) CALL HANDIN(U(1), -1)
      DO 10 I = 0, M + 1
   10 U(I) = 0
      PUSH = 0
      DO 40 ITER = 1, 2000
        IF (ME .LT. NP - 1) THEN
          CALL MPI_SEND(U(M), 1, MPI_REAL, ME + 1, 0, MPI_COMM_WORLD,
     &                  IERR)
          CALL MPI_RECV(U(M+1), 1, MPI_REAL, ME + 1, 0, MPI_COMM_WORLD,
     &                  ISTAT, IERR)
        END IF
        IF (ME .GT. 0) THEN
          CALL MPI_RECV(U(0), 1, MPI_REAL, ME - 1, 0, MPI_COMM_WORLD,
     &                  ISTAT, IERR)
          CALL MPI_SEND(U(1), 1, MPI_REAL, ME - 1, 0, MPI_COMM_WORLD,
     &                  IERR)
        END IF
        OWN = 0
        DO 20 I = 1, M
          U(I) = (U(I-1) + U(I+1) + PUSH)/(2 + DRAG*U(I)**2)
   20   OWN = OWN + U(I)/N
        IF (ME .EQ. 1) CALL GUARD(U(1), RATE)
        CALL MPI_ALLREDUCE(OWN, FLOW, 1, MPI_REAL, MPI_SUM,
     &                     MPI_COMM_WORLD, IERR)
        PUSH = PUSH + 0.02*(RATE - FLOW)
        IF (MOD(ITER, 2) .EQ. 1) GOTO 40
        SHOWN = PUSH
        IF (ABS(RATE - FLOW) .LT. 1E-5 .AND. ITER .GT. 100) GOTO 50
   40 CONTINUE
   50 IF (ME .EQ. 0) ALLOCATE (WHOLE(N))
      IF (ME .EQ. 0) CALL COLLECT(U(1), M, NP, WHOLE)
      IF (ME .GT. 0) CALL HANDIN(U(1), M)
C     Each rank adds its line to a file that the first has made.
      IF (ME .EQ. 0) OPEN (8, FILE='duct.out', STATUS='REPLACE')
      IF (ME .EQ. 0) CLOSE (8)
      CALL MPI_BARRIER(MPI_COMM_WORLD, IERR)
      OPEN (8, FILE='duct.out', STATUS='OLD', POSITION='APPEND')
      WRITE (8, *) ME, PUSH
      CALL MPI_FINALIZE(IERR)
      STOP
      END

      SUBROUTINE GUARD(U, RATE)
      IF (RATE .GT. 10) STOP 'too fast'
      IF (RATE .GT. 9) U = U/2
      END

      SUBROUTINE COLLECT(U, M, NP, WHOLE)
      INCLUDE 'mpif.h'
      DIMENSION U(M), WHOLE(M, NP), ISTAT(MPI_STATUS_SIZE)
      WHOLE(:, 1) = U
      DO 10 K = 2, NP
   10 CALL MPI_RECV(WHOLE(1, K), M, MPI_REAL, K - 1, 1, MPI_COMM_WORLD,
     &              ISTAT, IERR)
      END

C     Nothing follows this send that the derivatives need.
      SUBROUTINE HANDIN(U, M)
      INCLUDE 'mpif.h'
      DIMENSION U(*)
      CALL MPI_SEND(U, M, MPI_REAL, 0, 1, MPI_COMM_WORLD, IERR)
      END
