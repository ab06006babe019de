C     A main program without a PROGRAM statement, and code that only it reaches.
      INCLUDE 'SIZES.INC'
      CALL GRID
      CALL PLOTS(U, 8HSOLUTION)
      CALL UNUSED
      END
      SUBROUTINE UNUSED
      STRUCTURE /VAX/
        INTEGER*2 K
      END STRUCTURE
      ACCEPT *, THIS IS ( NOT FORTRAN
      END
      BLOCKDATA
      INCLUDE 'SIZES.INC'
      DATA ALPHA, BETA /0.7, 1.3/, NCALL /0/
      END
      SUBROUTINE GRID
C     Set-up may use what no derivative could: ENTRY, NAMELIST, punned storage.
      INCLUDE 'SIZES.INC'
      DIMENSION W(2), IW(2)
      EQUIVALENCE (W, IW)
      NAMELIST /IN/ W
      IW(1) = 1
      H = 1.0 / (N + IW(1))
      U(N+1) = 0.5
      ENTRY REGRID
      CALL TABLE(0, DUMMY, DUMMY)
      END
      SUBROUTINE SWEEP
      INCLUDE 'SIZES.INC'
      CHARACTER*20 LINE
      NCALL = NCALL + 1
      D O 1 0 I = 1, N
   10 CALL POINT(I)
      WRITE (LINE, '(F8.3)') U(1)
      IF (MOD(NCALL, 2) .EQ. 0) PRINT 20, NCALL, LINE
   20 FORMAT (7H IT'S !, I6, A)
      END
      SUBROUTINE POINT(I)
      INCLUDE 'SIZES.INC'
      U(I) = 0.5 * (U(I-1) + U(I+1) + H*H*ALPHA*E X P(U(I)) + 0.1*BETA)
      END
