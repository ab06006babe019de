/* What pages.c offers. */
#include <stddef.h>

typedef struct {
    char *start;
    size_t bytes;
} Span;

typedef struct {
    Span *spans;
    size_t count, room;
} Spans;

typedef void Notice(Span part, void *owner);

void fps_append_span(Spans *spans, Span span);
/* Joins it to the last one where the two touch. */
void fps_add_span(Spans *spans, Span span);
/* Gives notice of each part of the storage before that is first written. Small storage and the ends
 * of large storage get it at once. No system call may write there while the guard stands. */
void fps_guard(Span storage, Notice *notice, void *owner);
/* Lifts the guards that give this notice. */
void fps_lift_guards(Notice *notice);
/* Whether any bit is set, in storage that was all zero when the program started or allocated it. */
int fps_has_bits(const char *start, size_t bytes);
