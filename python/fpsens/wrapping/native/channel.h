/* What channel.c offers to the code that serves requests. */
#include <stddef.h>
#include <stdint.h>

typedef struct {
    int64_t operation, a, b, c;
} Request;

/* Not in channel.c: each kind of solver has its own. */
void fps_handle(Request request);

void fps_receive(void *into, size_t length);
void fps_reply(const void *from, size_t length);
void fps_answer(int64_t a, int64_t b, int64_t c);
/* Before so many passes of the user's loop, and with 0 after them. Ends one that takes for ever. */
void fps_watch_step(int passes);
/* The memory that both sides map. */
double *fps_map(size_t bytes);

/* Only a program that runs on ranks has these two, from mpi/start.c. */
void fps_start_mpi(void) __attribute__((weak));
void fps_finish_mpi(void) __attribute__((weak));
/* Whether it has called MPI_FINALIZE. */
extern int fps_has_finalized;
/* In files.c. */
void fps_without_shelter(void (*work)(void));
