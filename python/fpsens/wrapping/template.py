"""The commented adapter that `fpsens wrap --template` writes. It is a small working solver."""

TEMPLATE = """\
! An adapter for fpsens. Replace the marked lines with calls to your solver, then run
!
!   fpsens wrap YOUR_FILES THIS_FILE -o built
!   fpsens run built --gradient
!
! z is the state: all that one iteration hands to the next.
! x is the design: what you want derivatives with respect to.
! y are the responses: what you want derivatives of.
!
! As it stands it solves z(i) = x(1) + x(2) cos(z(i)) / i. Add the USE, INCLUDE or COMMON lines
! that you need. This text is valid in both source forms, so name the file as your includes need.

! The three lengths. This is called first, before fps_init.
      subroutine fps_sizes(nz, nx, ny)
        integer nz, nx, ny
! >>> your lengths
        nz = 3
        nx = 2
        ny = 1
      end subroutine fps_sizes

! Called once: read input, allocate, build the grid. Give the first state and the default design.
! Nothing here is differentiated, so derive nothing from the design here.
      subroutine fps_init(nz, nx, z, x)
        integer nz, nx
        double precision z(nz), x(nx)
! >>> your set-up
        z = 0
        x(1) = 1
        x(2) = 0.5d0
      end subroutine fps_init

! One iteration, in place: the body of your loop, without the test for convergence.
! Copy z and x into your solver's variables, compute what depends on x, iterate once, and copy
! the new state back. Scratch arrays in COMMON or in modules are fine.
      subroutine fps_step(nz, nx, z, x)
        integer nz, nx, i
        double precision z(nz), x(nx)
! >>> your iteration
        do i = 1, nz
          z(i) = x(1) + x(2)*cos(z(i))/i
        end do
      end subroutine fps_step

! The responses, from z and x alone: copy them in again, and use nothing that the step left.
      subroutine fps_response(nz, nx, ny, z, x, y)
        integer nz, nx, ny
        double precision z(nz), x(nx), y(ny)
! >>> your responses
        y(1) = sum(z**2)
      end subroutine fps_response

! A solver that has its residual apart, z <- z - P F(z, x), may give these two in place of
! fps_step. P is not differentiated, which makes each iteration cheaper.
!
!     subroutine fps_residual(nz, nx, z, x, w)
!       integer nz, nx
!       double precision z(nz), x(nx), w(nz)
!       w = F(z, x)
!     end subroutine fps_residual
!
!     subroutine fps_precondition(nz, nx, z, x, w)
!       integer nz, nx
!       double precision z(nz), x(nx), w(nz)
!       w = P w, which must be linear in w
!     end subroutine fps_precondition
"""
