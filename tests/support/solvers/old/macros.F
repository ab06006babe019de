#include "macros.h"
      FUNCTION PREPRO(V, P)
      DIMENSION V(6)
#ifdef STRONG
      PREPRO = POWER(V(1))*P*FACTOR
#else
      PREPRO = 0.
#endif
      END
