C     Steady conduction in a square plate with a heater, by point
C     relaxation. The conductivity grows with the temperature, and the
C     faces lose heat. Written in the style of the 1970s.
      PROGRAM RELAX
      IMPLICIT DOUBLE PRECISION (A-H,O-Z)
      PARAMETER (MAXN=301)
      COMMON /FIELD/ T(MAXN,MAXN), Q(MAXN,MAXN)
      COMMON /PROPS/ COND, BETA, FILM, OMEGA, H, N
      READ (*,*) N, OMEGA, TOL
      COND = 1.5D0
      BETA = 0.4D0
      FILM = 2.0D0
      POWER = 60.0D0
      H = 1.0D0/(N-1)
      DO 10 J = 1, N
      DO 10 I = 1, N
         R2 = ((I-1)*H - 0.3D0)**2 + ((J-1)*H - 0.6D0)**2
         Q(I,J) = POWER*EXP(-30.0D0*R2)
         T(I,J) = 0.0D0
   10 CONTINUE
      ITER = 0
   20 ITER = ITER + 1
      CALL SWEEP(CHANGE)
      IF (CHANGE .GT. TOL .AND. ITER .LT. 2000000) GO TO 20
      TMEAN = 0.0D0
      DO 30 J = 1, N
      DO 30 I = 1, N
         TMEAN = TMEAN + T(I,J)*H*H
   30 CONTINUE
      WRITE (*,*) ITER, TMEAN
      END

      SUBROUTINE SWEEP(CHANGE)
      IMPLICIT DOUBLE PRECISION (A-H,O-Z)
      PARAMETER (MAXN=301)
      COMMON /FIELD/ T(MAXN,MAXN), Q(MAXN,MAXN)
      COMMON /PROPS/ COND, BETA, FILM, OMEGA, H, N
      CHANGE = 0.0D0
      DO 10 J = 2, N-1
      DO 10 I = 2, N-1
         AW = COND*(1.0D0 + 0.5D0*BETA*(T(I,J) + T(I-1,J)))
         AE = COND*(1.0D0 + 0.5D0*BETA*(T(I,J) + T(I+1,J)))
         AS = COND*(1.0D0 + 0.5D0*BETA*(T(I,J) + T(I,J-1)))
         AN = COND*(1.0D0 + 0.5D0*BETA*(T(I,J) + T(I,J+1)))
         TNEW = (AW*T(I-1,J) + AE*T(I+1,J) + AS*T(I,J-1) + AN*T(I,J+1)
     &        + Q(I,J)*H*H)/(AW + AE + AS + AN + FILM*H*H)
         DT = OMEGA*(TNEW - T(I,J))
         T(I,J) = T(I,J) + DT
         CHANGE = MAX(CHANGE, ABS(DT))
   10 CONTINUE
      END
