/* The five routines through which numbers pass, each with its tangent, its adjoint and the tangent
 * of that, under the names and with the arguments that Tapenade gives them.
 *
 * The argument w carries the number, and is zero between uses. It is the view's witness, which
 * Tapenade always takes to have derivatives. So both ends of a message agree on what travels.
 */

/* As in records.f90. */
enum { OUTGOING = 1, INCOMING };
enum { VALUE = 1, TANGENT, ADJOINT, SECOND };

/* In moves.f90. `columns` is 2 with tangents, and else 1. */
double *fps_slot(int message, int side, int entry, int column);
void fps_move(int message, int columns, int is_backward);
void fps_wait(int request, int columns, int is_backward);

typedef double *Real;
typedef const int *Integer;

static void deposit(Real w, Real slot) { *slot = *w, *w = 0; }

/* Entry k of message m gets w. */
void fps_mpi_put_(Real w, Integer m, Integer k) { deposit(w, fps_slot(*m, OUTGOING, *k, VALUE)); }

void fps_mpi_put_t_(Real w, Real wd, Integer m, Integer k) {
    fps_mpi_put_(w, m, k);
    deposit(wd, fps_slot(*m, OUTGOING, *k, TANGENT));
}

void fps_mpi_put_b_(Real w, Real wb, Integer m, Integer k) { *wb = *fps_slot(*m, OUTGOING, *k, ADJOINT); }

void fps_mpi_put_b_d_(Real w, Real wd, Real wb, Real wbd, Integer m, Integer k) {
    fps_mpi_put_b_(w, wb, m, k);
    *wbd = *fps_slot(*m, OUTGOING, *k, SECOND);
}

/* w gets entry k of message m. */
void fps_mpi_take_(Real w, Integer m, Integer k) { *w = *fps_slot(*m, INCOMING, *k, VALUE); }

void fps_mpi_take_t_(Real w, Real wd, Integer m, Integer k) {
    fps_mpi_take_(w, m, k);
    *wd = *fps_slot(*m, INCOMING, *k, TANGENT);
}

void fps_mpi_take_b_(Real w, Real wb, Integer m, Integer k) { deposit(wb, fps_slot(*m, INCOMING, *k, ADJOINT)); }

void fps_mpi_take_b_d_(Real w, Real wd, Real wb, Real wbd, Integer m, Integer k) {
    fps_mpi_take_b_(w, wb, m, k);
    deposit(wbd, fps_slot(*m, INCOMING, *k, SECOND));
}

/* w becomes zero, which an assignment would tell Tapenade too. */
void fps_mpi_clear_(Real w) { *w = 0; }

void fps_mpi_clear_t_(Real w, Real wd) { *w = *wd = 0; }

void fps_mpi_clear_b_(Real w, Real wb) { *wb = 0; }

void fps_mpi_clear_b_d_(Real w, Real wd, Real wb, Real wbd) { *wb = *wbd = 0; }

/* A send or a collective call. */
void fps_mpi_move_(Real w, Integer m) { fps_move(*m, 1, 0); }

void fps_mpi_move_t_(Real w, Real wd, Integer m) { fps_move(*m, 2, 0); }

void fps_mpi_move_b_(Real w, Real wb, Integer m) { fps_move(*m, 1, 1); }

void fps_mpi_move_b_d_(Real w, Real wd, Real wb, Real wbd, Integer m) { fps_move(*m, 2, 1); }

/* The end of a receive. */
void fps_mpi_wait_(Real w, Integer m) { fps_wait(*m, 1, 0); }

void fps_mpi_wait_t_(Real w, Real wd, Integer m) { fps_wait(*m, 2, 0); }

void fps_mpi_wait_b_(Real w, Real wb, Integer m) { fps_wait(*m, 1, 1); }

void fps_mpi_wait_b_d_(Real w, Real wd, Real wb, Real wbd, Integer m) { fps_wait(*m, 2, 1); }

/* In the forward sweep of a second adjoint, the tangents have another ending. */
#define TANGENT_TOO(name) \
    __typeof__(fps_mpi_##name##_t_) fps_mpi_##name##_d_ __attribute__((alias("fps_mpi_" #name "_t_")))

TANGENT_TOO(put);
TANGENT_TOO(take);
TANGENT_TOO(clear);
TANGENT_TOO(move);
TANGENT_TOO(wait);
