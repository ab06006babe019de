"""What Tapenade is told of the push/pop stack when it takes the tangent of an adjoint.

It must know that a popped value depends on those that were pushed. Its own way to say so is a
description of external routines, but the revision of 2023 forgets what they share one call above
them, and then pops values without their tangents. Fortran source is understood by every revision.

This source is only analysed; the routines that run, tangents included, are in runtime/stack.c.
Each of the four changes the stack, so that Tapenade keeps their order.
"""

FILE = "fps_stack.f90"
SOURCE = """\
subroutine pushreal8(v)
  real*8 v, stack
  common /fps_stack/ stack
  stack = stack + v
end
subroutine popreal8(v)
  real*8 v, stack
  common /fps_stack/ stack
  v = stack
  stack = -stack
end
subroutine pushreal8array(v, n)
  integer n
  real*8 v(n), stack
  common /fps_stack/ stack
  stack = stack + sum(v)
end
subroutine popreal8array(v, n)
  integer n
  real*8 v(n), stack
  common /fps_stack/ stack
  v = stack
  stack = -stack
end
"""
#: As heads they keep the argument for v's tangent, which stack.c expects, even if no call needs it.
HEADS = tuple(
    f"{verb}real8{form}(v stack)/(v stack)" for verb in ("push", "pop") for form in ("", "array")
)
