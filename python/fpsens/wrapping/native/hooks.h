/* What hooks.c offers to whole.c. */
#include <stdint.h>

/* The run pauses at the first pass of that entry of that loop. With loop 0 it goes to its end, or
 * for `entry` milliseconds if that is positive. With `records` it keeps what it reads; with a loop
 * and entry 0 it runs to its end, and keeps what it reads from that loop's last pass on. */
void fps_begin_run(int64_t loop, int64_t entry, int64_t records);
/* Whether the run was paused. */
int fps_end_run(void);
/* The number of the STOP that ended it, or 0. */
int fps_stopped_at(void);
/* Receives so many rows of a site, an ordinal there, an entry of x and its value. */
void fps_take_plan(int64_t rows);
void fps_take_tape(int64_t number, int64_t length);
void fps_send_tapes(void);
