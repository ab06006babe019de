"""How the names that Tapenade makes end."""

#: For the variables of a tangent, of an adjoint, and of the tangent of an adjoint.
KINDS = TANGENT, ADJOINT, SECOND = "_fd", "_fb", "_fb_fd"
#: The same for routines and modules. The stack's routines decide the last one.
ROUTINE = {TANGENT: "_t", ADJOINT: "_b", SECOND: "_b_d"}
