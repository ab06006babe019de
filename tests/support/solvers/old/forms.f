C     Each routine has one old habit.  All take a state V(6) and a parameter P.
      FUNCTION JUMPS(V, P)
      REAL JUMPS, V(6)
      S = 0.
      DO 40 I = 1, 6
      IF (I - 2) 10, 20, 30
   10 S = S + V(I)*P
      GO TO 40
   20 S = S*V(I)
      GOTO 40
   30 DO 35 K = 1, 2
      DO 35 J = 1, 2
      GO TO (31, 32), J
   31 S = S + SIN(V(I)*S)
      GO TO 35
   32 S = S*P
   35 CONTINUE
      IF (I .EQ. 5) GO TO 45
   40 CONTINUE
   45 S = S/I
      ASSIGN 60 TO LABEL
      GO TO LABEL, (50, 60)
   50 S = 0.
   60 K = 0
   70 K = K + 1
      S = 0.5*(S + 2./S) + P
      IF (K .LT. 3) GO TO 70
      DO 80 T = 0., 0.6, 0.25
   80 S = S + T*V(1)
      JUMPS = S
      END

      FUNCTION FORMUL(V, P)
      DIMENSION V(6)
      SQ(T) = T*T + P
      IHALF(T) = T/2
      TWICE(T, K) = SQ(SQ(T))*K
      FORMUL = TWICE(V(1) + V(2), 2) + IHALF(5.)*V(3)
      END

      FUNCTION SPECIF(V, P)
      REAL*4 V(6), P, A
      DOUBLE PRECISION D
      D = DSQRT(DBLE(V(1))) + DLOG(1.D0 + V(2)) + DMAX1(0.D0, 1.D0*P)
      A = ALOG10(V(3)) + AMIN1(V(4), 9., P*9.) + SIGN(V(5), -P)
      SPECIF = SNGL(D)*A/FLOAT(3) + AMOD(7.*V(6), 0.3) + V(1)**(1./3.)
     &  + DIM(V(2), 0.01) + ATAN2(V(1), P) + TANH(V(2)) + 1.E-1*ERF(P)
      END

      FUNCTION ASSUMD(V, P)
      DIMENSION V(*), W(24)
      CALL FILL(6, V, P, W(1), W(7), W(13))
      CALL SQUARE(W(13), 3)
      CALL SQUARE(W(13), 3)
      ASSUMD = DOT(6, W(7), W(13))
      END
      SUBROUTINE FILL(N, V, P, A, B, C)
      DIMENSION V(*), A(1), B(*), C(100)
      DO 10 I = 1, N
      A(I) = V(I)*P
      B(I) = COS(A(I))
   10 C(I) = A(I) + B(I)*V(I)
      END
      SUBROUTINE SQUARE(A, LDA)
      DIMENSION A(LDA,*)
      DO 10 J = 1, 2
      DO 10 I = 1, LDA
   10 A(I,J) = A(I,J)*A(1,3-J)
      END
      FUNCTION DOT(N, A, B)
      DIMENSION A(*), B(*)
      DOT = 0.
      DO 10 I = 1, N
   10 DOT = DOT + A(I)*B(I)
      END

      FUNCTION LAYOUT(V, P)
      REAL LAYOUT, V(6)
      COMMON /WORK/ K, A(2,2), B, C
      COMMON R, S
      K = 2
      A(1,1) = V(1)
      A(2,1) = V(2)*P
      A(1,2) = 3.
      A(2,2) = V(3)
      B = P*P
      R = V(4)
      S = V(5)
      CALL OTHER
      LAYOUT = C*A(2,1)
      END
      SUBROUTINE OTHER
      COMMON /WORK/ L, W(6) // T(2)
      W(6) = W(1)*W(L)*W(3) + W(4)*W(5) + T(1)*T(2)
      W(2) = W(2)*W(6)
      END

      FUNCTION EQUIV(V, P)
      DIMENSION V(6), A(3,2), B(6)
      EQUIVALENCE (A, B), (CORNER, B(6))
      DO 10 I = 1, 6
   10 B(I) = V(I)*P
      EQUIV = A(1,2)*A(2,1)*CORNER
      END

      FUNCTION STATIC(V, P)
      DIMENSION V(6), C(3)
      LOGICAL FIRST
      DATA FIRST /.TRUE./
      IF (.NOT. FIRST) GO TO 20
      FIRST = .FALSE.
      PI = 4.*ATAN(1.)
      DO 10 I = 1, 3
   10 C(I) = I*PI
   20 CALL TABLE(1, V(2), T)
      STATIC = PI*V(1)*P + C(3)*T
      END
      SUBROUTINE TABLE(MODE, A, B)
      IF (MODE .EQ. 0) THEN
         SLOPE = 2.5
         RETURN
      END IF
      B = SLOPE*A*A
      END

      FUNCTION LARGE(V, P)
      INCLUDE 'sizes.inc'
      REAL LARGE, V(6), W(NBIG)
      DO 10 I = 1, 6
   10 W(NBIG/I) = V(I)*P
      LARGE = W(NBIG)*W(NBIG/2)
      END

      FUNCTION ALIAS(V, P)
      DIMENSION V(6), A(6)
      COMMON /SEEN/ G(6)
      DO 10 I = 1, 6
      G(I) = V(I)
   10 A(I) = V(I)*P
      CALL TIMES(6, A, V, A)
      CALL TIMES(6, A, A, A)
      CALL BOTH(G, A(2))
      Q = P
      CALL TIMES(1, Q, A(3), Q)
      ALIAS = A(1) + G(2) + Q
      END
      SUBROUTINE TIMES(N, A, B, C)
      DIMENSION A(N), B(N), C(N)
      DO 10 I = 1, N
   10 C(I) = A(I)*B(I)
      END
      SUBROUTINE BOTH(A, S)
      DIMENSION A(3,2)
      A(1,2) = A(1,2)*S
      CALL MIRROR
      A(2,1) = A(2,1)*A(1,1)
      END
      SUBROUTINE MIRROR
      COMMON /SEEN/ G(6)
      G(1) = G(4)**2
      END

      FUNCTION PASSED(V, P)
      DIMENSION V(6)
      EXTERNAL CUBE, FORTH
      INTRINSIC SIN
      PASSED = RULE(CUBE, V(1), P)*RULE(FORTH, V(2), P)
     $       + RULE(SIN, V(3), P)
      END
      FUNCTION RULE(F, A, B)
      RULE = (B - A)*(F(A) + 4.*F(0.5*(A + B)) + F(B))/6.
      END
      FUNCTION CUBE(T)
      CUBE = T**3
      END
      REAL*4 FUNCTION FORTH(T)
      FORTH = T**4
      END

      FUNCTION RETURN(V, P)
      DIMENSION V(6)
      CHARACTER*4 HOW
      PARAMETER (THIRD = 1./3., HOW = 'FAST')
      RETURN = V(1)*THIRD
      CALL CHOOSE(HOW, RETURN, P, *10, *20)
   10 RETURN = 0.
   20 RETURN = RETURN*V(2)
      END
      SUBROUTINE CHOOSE(HOW, A, P, *, *)
      CHARACTER*(*) HOW
      A = A*P
      IF (HOW(1:1) .EQ. 'F') RETURN 2
      RETURN 1
      END

      FUNCTION LOOSE(V, P)
      REAL LOOSE, V(6), TIMES(2)
      USED = ETIME(TIMES)
      LOOSE = 2**V(1)*COTAN(V(2)) + ATAND(P) + ATAN2D(V(3), P)
      CALL SLOPPY(LOOSE, 0, 4HNAME)
      END
      SUBROUTINE SLOPPY(A, SPARE, LABEL)
      A = A*A
      IF (A .LT. 0.) WRITE (6, '(A4)') LABEL
      END

      FUNCTION RUN(V, P)
      DIMENSION V(6)
      COMMON /ROW/ A, B, C(2), D, N
      N = 4
      D = P
      CALL TIMES(N, V, V(2), A)
      RUN = A*B + C(2)*DOT(N, B, V)
      END
