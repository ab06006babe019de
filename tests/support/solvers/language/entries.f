C     One routine with many ways in, whose locals last from one to the next.
      SUBROUTINE USER
      IMPLICIT REAL*8 (A-H, O-Z)
      DIMENSION W(3)
      CALL RANDOM_NUMBER(UNUSED)
      RETURN
      ENTRY GRID(N)
      DO 20 I = 1, N
   20 W(I) = 0.5D0*I
      COEF = 3
      RETURN
      ENTRY DENSE(A)
      W(3) = A*A
      RHO = COEF*A
      RETURN
      ENTRY SCALED(S)
   10 S = S*W(2)
      RETURN
      ENTRY START(S)
      S = W(1)
      ENTRY GAMSOR(B, S)
      S = S + RHO*W(3)
      IF (S .GT. 0) GO TO 10
      END

      FUNCTION FIRST(A)
      IMPLICIT REAL*8 (A-H, O-Z)
      FIRST = SIN(A)
      RETURN
      ENTRY OTHER(A, B)
      FIRST = A*B**2
      END

      FUNCTION TEACH(A, B)
      IMPLICIT REAL*8 (A-H, O-Z)
      CALL DENSE(A)
      CALL START(S)
      CALL GAMSOR(B, S)
      TEACH = S*FIRST(B)*OTHER(A, B)
      END
