/* What products.c and replay.c offer to the code that serves requests. */
#include <stddef.h>
#include <stdint.h>

/* image = F_z v, or its transpose, at the frozen state. */
typedef void Product(const double *v, double *image);

/* Receives `count` roots. With none v becomes its product, and else p(F_z) v, where 1 - t p(t) has
 * those roots. */
void fps_multiply(Product *product, double *v, int64_t length, int64_t count);

/* Whether the next adjoint only goes backward, and so must not be given the state. */
int fps_has_recording(void);
/* How many numbers the last forward sweep has recorded: a count of the work in a step. */
int64_t fps_recorded(void);
/* Anything but such an adjoint changes what the recording rests on. */
void fps_drop_recording(void);
/* Around an adjoint at the frozen state. `arguments` passes each argument that the routine may write
 * to `fps_may_change`. */
void fps_begin_adjoint(void (*arguments)(void));
void fps_end_adjoint(void);
void fps_may_change(void *start, size_t bytes);

/* Around each call of generated code, for the messages that it may send. */
void fps_begin_head(int is_adjoint);
void fps_end_head(void);
/* Answers a request for counted work: the numbers recorded, the messages and the collective calls. */
void fps_tell_work(void);
