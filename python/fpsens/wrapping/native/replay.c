/* At a frozen state every adjoint has the same forward sweep, so only the first one makes it.
 *
 * The head of the step calls fps_turn between the two sweeps: see compiler/passes/replays.py. A
 * backward sweep reads the stacks without changing them, and puts earlier values back into the
 * variables. So a later one needs the heights of the stacks, and those variables as they were.
 */
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "pages.h"
#include "products.h"

/* Changes that lie no further apart are put back in one piece. */
enum { WORD = 8, GAP = 16 * WORD };

/* Parts of the memory, and their bytes one after the other. */
typedef struct {
    Spans places;
    char *bytes;
    size_t used, room;
} Copy;

/* The head's flag, which tells it to leave out the forward sweep. */
int fps_replays_;
/* A program without derivatives lacks all these, and one that cannot be replayed the first. */
void fps_written_(void) __attribute__((weak));
int64_t fps_mark_tape(void) __attribute__((weak));
void fps_rewind_tape(void) __attribute__((weak));
size_t fps_stack_used(void) __attribute__((weak));
void fps_stack_rewind(size_t used) __attribute__((weak));
/* Only a program with threaded loops has this, from threads.f90. */
void fps_on_each_thread(void (*work)(void)) __attribute__((weak));
/* Only a program that runs on ranks has these, from mpi/calls.f90. */
void fps_begin_messages(int is_adjoint) __attribute__((weak));
void fps_end_messages(void) __attribute__((weak));
void fps_count_traffic(int64_t counts[2]) __attribute__((weak));

static enum { IDLE, RECORDS, REPLAYS } doing;
static int has_recording;
static void (*arguments)(void);
static _Thread_local size_t height;
static _Atomic int64_t recorded;
static Spans variables;
/* All that the backward sweep may have changed, and what it did change. */
static Copy at_turn, changed;

static void keep(Copy *copy, Span place, const char *bytes) {
    if (copy->used + place.bytes > copy->room)
        copy->bytes = realloc(copy->bytes, copy->room = 2 * (copy->used + place.bytes));
    if (!place.bytes) return;
    if (!copy->bytes) abort();
    memcpy(copy->bytes + copy->used, bytes, place.bytes);
    copy->used += place.bytes;
    fps_append_span(&copy->places, place);
}

static void keep_at_turn(Span part, void *unused) { keep(&at_turn, part, part.start); }

static void keep_changes(Span place, const char *before) {
    size_t first = 0, end = 0;
    for (size_t at = 0; at < place.bytes; at += WORD) {
        size_t next = at + WORD < place.bytes ? at + WORD : place.bytes;
        if (next - at == WORD && !memcmp(place.start + at, before + at, WORD)) continue;
        if (!end || at > end + GAP) {
            keep(&changed, (Span){place.start + first, end - first}, before + first);
            first = at;
        }
        end = next;
    }
    keep(&changed, (Span){place.start + first, end - first}, before + first);
}

void fps_may_change(void *start, size_t bytes) { fps_add_span(&variables, (Span){start, bytes}); }

void fps_writes_(char *const *start, const int64_t *bytes) { fps_may_change(*start, *bytes); }

/* Each thread has stacks of its own. */
static void on_each_thread(void (*work)(void)) { fps_on_each_thread ? fps_on_each_thread(work) : work(); }

static void mark_stacks(void) {
    height = fps_stack_used();
    recorded += fps_mark_tape() + height / WORD;
}

static void rewind_stacks(void) {
    fps_rewind_tape();
    fps_stack_rewind(height);
}

void fps_turn_(void) {
    if (doing == RECORDS) {
        recorded = 0;
        on_each_thread(mark_stacks);
        if (!fps_written_) return;
        variables.count = at_turn.places.count = at_turn.used = 0;
        fps_written_();
        if (arguments) arguments();
        for (size_t k = 0; k < variables.count; k++) fps_guard(variables.spans[k], keep_at_turn, NULL);
    } else if (doing == REPLAYS) {
        fps_replays_ = 0;
        on_each_thread(rewind_stacks);
        const char *bytes = changed.bytes;
        for (Span *place = changed.places.spans; bytes < changed.bytes + changed.used; place++) {
            memcpy(place->start, bytes, place->bytes);
            bytes += place->bytes;
        }
    }
}

int fps_has_recording(void) { return has_recording; }

int64_t fps_recorded(void) { return recorded; }

void fps_drop_recording(void) { has_recording = 0; }

void fps_begin_adjoint(void (*listing)(void)) {
    arguments = listing;
    doing = has_recording ? REPLAYS : RECORDS;
    if (doing != REPLAYS) return;
    /* What the head pushes on its way to the turn must land above the recording. */
    fps_replays_ = 1;
    rewind_stacks();
}

void fps_end_adjoint(void) {
    if (doing == RECORDS && fps_written_) {
        fps_lift_guards(keep_at_turn);
        changed.places.count = changed.used = 0;
        const char *before = at_turn.bytes;
        for (Span *place = at_turn.places.spans; before < at_turn.bytes + at_turn.used; place++) {
            keep_changes(*place, before);
            before += place->bytes;
        }
        has_recording = 1;
    }
    doing = IDLE;
}

/* A replay needs the records of the forward sweep's messages too. */
void fps_begin_head(int is_adjoint) {
    if (fps_begin_messages && doing != REPLAYS) fps_begin_messages(is_adjoint);
}

void fps_end_head(void) {
    if (fps_end_messages) fps_end_messages();
}

void fps_tell_work(void) {
    int64_t traffic[2] = {0, 0};
    if (fps_count_traffic) fps_count_traffic(traffic);
    fps_answer(recorded, traffic[0], traffic[1]);
}
