C     A CLOSED BOX KEEPS THE AMOUNT THAT IT STARTS WITH. NO TEST ENDS IT.
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      PARAMETER (N = 6, BASE = @base=0.5d0@)
      DIMENSION C(N, 2), F(0:N)
      DATA C /12*BASE/, F /7*0D0/
      READ (*,*) PUFF, DRIFT, NSTEP
      C(2, 1) = C(2, 1) + PUFF**2
      NOW = 1
      MIDDLE = 1
      DO K = 1, NSTEP
        DT = 0.3D0*MIN(1D0, K/25D0)
        DO I = 1, N - 1
          F(I) = DRIFT*C(I, NOW)**2 - (C(I+1, NOW) - C(I, NOW))
        END DO
        DO I = 1, N
          C(I, 3 - NOW) = C(I, NOW) - DT*(F(I) - F(I-1))
        END DO
        NOW = 3 - NOW
        IF (K .EQ. NSTEP) TAIL = C(N, NOW)
      END DO
      IF (K .EQ. NSTEP + 1) MIDDLE = 3
      WRITE (*,'(9ES44.34)') C(1, NOW), TAIL, C(MIDDLE, NOW)
      END
