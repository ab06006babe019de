C     -U'' + X(1) U**3 = X(2) with U = 0 at both ends, by Newton's method.
C     The residual leaves the Jacobian's diagonal in COMMON for the tridiagonal solve,
C     whose upper diagonal is damped so that P is not symmetric.
      SUBROUTINE FPS_SIZES(NZ, NX, NY)
      NZ = 20
      NX = 2
      NY = 1
      END
      SUBROUTINE FPS_INIT(NZ, NX, Z, X)
      DOUBLE PRECISION Z(NZ), X(NX)
      X(1) = 30
      X(2) = 10
      END
      SUBROUTINE FPS_RESIDUAL(NZ, NX, Z, X, W)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Z(NZ), X(NX), W(NZ)
      COMMON /JAC/ D(20)
      H = 1D0/(NZ + 1)
      DO 10 I = 1, NZ
         W(I) = 2*Z(I) + H*H*(X(1)*Z(I)**3 - X(2))
         IF (I .GT. 1) W(I) = W(I) - Z(I-1)
         IF (I .LT. NZ) W(I) = W(I) - Z(I+1)
   10 D(I) = 2 + 3*H*H*X(1)*Z(I)**2
      END
      SUBROUTINE FPS_PRECONDITION(NZ, NX, Z, X, W)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Z(NZ), X(NX), W(NZ)
      COMMON /JAC/ D(20)
      DO 10 I = 2, NZ
         D(I) = D(I) - 0.98D0/D(I-1)
   10 W(I) = W(I) + W(I-1)/D(I-1)
      W(NZ) = W(NZ)/D(NZ)
      DO 20 I = NZ-1, 1, -1
   20 W(I) = (W(I) + 0.98D0*W(I+1))/D(I)
      END
      SUBROUTINE FPS_RESPONSE(NZ, NX, NY, Z, X, Y)
      DOUBLE PRECISION Z(NZ), X(NX), Y(NY)
      Y(1) = SUM(Z**2)
      END
