/* What the hooks in a whole program report to. compiler/whole/source puts them there.
 *
 * Each hook has a number, and under it a tape of doubles. compiler/whole/survey.py reads them.
 */
#include "hooks.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "channel.h"

enum { COUNT, FIRST, LAST, TICK };
enum { ENTRIES, ALL_PASSES, PASSES, FIRST_ENTRY, LAST_ENTRY, LAST_PASS, WORK, LOOP };
/* A site inside the loop would report without end. */
enum { MOST_EVENTS = 1 << 20, DEEPEST = 1000, PASSES_PER_LOOK = 64 };

typedef struct {
    double *numbers;
    int64_t length, room;
    /* For a site: how often it has been passed, and the entry of x for each ordinal, from 1. */
    int64_t events, planned, *entries;
    /* The pass in which it was last added to. */
    int64_t pass;
} Tape;

extern struct {
    int ended, paused, recording;
} fps_flags_;

static Tape *tapes;
static int64_t tape_count, now, pause_loop, pause_entry, depth, calls[DEEPEST];
static double *design, deadline;
static int is_running, stopped_at;
/* If only what follows the last pass is to be recorded: the loop, and its passes so far. */
static int64_t late_loop, late_pass;

static void *grown(void *old, size_t used, size_t size) {
    char *new = realloc(old, size);
    if (!new) abort();
    memset(new + used, 0, size - used);
    return new;
}

static Tape *tape(int64_t number) {
    if (number >= tape_count) {
        tapes = grown(tapes, tape_count * sizeof *tapes, 2 * (number + 1) * sizeof *tapes);
        tape_count = 2 * (number + 1);
    }
    return tapes + number;
}

/* Its numbers, of which there are at least so many. */
static double *numbers(int64_t number, int64_t length) {
    Tape *t = tape(number);
    if (length > t->room) {
        t->numbers = grown(t->numbers, 8 * t->room, 16 * length);
        t->room = 2 * length;
    }
    if (length > t->length) t->length = length;
    return t->numbers;
}

static void append(int64_t number, double value) {
    int64_t length = tape(number)->length;
    numbers(number, length + 1)[length] = value;
}

static double seconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

void fps_append_(const int *number, const double *value) {
    Tape *t = tape(*number);
    if (t->pass != late_pass) t->length = 0, t->pass = late_pass;
    append(*number, *value);
}

void fps_rewind_(const int *number) { tape(*number)->length = 0; }

void fps_tick_(const int *number) {
    double *tick = numbers(*number, TICK);
    tick[LAST] = ++now;
    if (!tick[COUNT]++) tick[FIRST] = now;
}

void fps_stop_(const int *number) {
    fps_tick_(number);
    fps_flags_.ended = 1, stopped_at = *number;
}

int fps_stopped_at(void) { return stopped_at; }

void fps_down_(const int *number) {
    fps_tick_(number);
    if (depth < DEEPEST) calls[depth++] = *number;
}

/* An alternate return may have passed over the hooks of calls further down. */
void fps_back_(const int *number) {
    for (int64_t level = depth; level--;) {
        if (calls[level] == *number) {
            depth = level;
            return;
        }
    }
}

void fps_enter_(const int *number) {
    double *loop = numbers(*number, LOOP);
    loop[LAST_ENTRY] = ++now, loop[PASSES] = 0;
    if (!loop[ENTRIES]++) loop[FIRST_ENTRY] = now;
    double *way = numbers(*number + 1, depth);
    for (int64_t level = 0; level < depth; level++) way[level] = calls[level];
    tape(*number + 1)->length = depth;
}

void fps_pass_(const int *number) {
    /* A jump may lead straight to the label. */
    if (!numbers(*number, LOOP)[ENTRIES]) fps_enter_(number);
    double *loop = numbers(*number, LOOP);
    if (loop[PASSES]++) loop[WORK] += now + 1 - loop[LAST_PASS];
    loop[LAST_PASS] = ++now, loop[ALL_PASSES]++;
    late_pass += *number == late_loop;
    int is_overdue = deadline && !((int64_t)loop[ALL_PASSES] % PASSES_PER_LOOK) && seconds() > deadline;
    if (is_overdue || (*number == pause_loop && loop[ENTRIES] == pause_entry))
        fps_flags_.ended = fps_flags_.paused = 1;
}

int fps_is_new_(const int *site) { return !tape(*site)->events; }

int fps_tag_(const int *site, const int *ordinal) {
    Tape *t = tape(*site);
    return *ordinal <= t->planned ? t->entries[*ordinal - 1] : 0;
}

/* The value that the variable at this address is to have. */
double fps_given_(const int *site, const double *address, const double *value) {
    int64_t ordinal = ++tape(*site)->events;
    int entry = ordinal <= MOST_EVENTS ? fps_tag_(site, &(int){ordinal}) : 0;
    double given = entry ? design[entry - 1] : *value;
    if (ordinal <= MOST_EVENTS && !fps_flags_.recording)
        append(*site, *address), append(*site, given), append(*site, ++now);
    return given;
}

/* Beyond its end only in a replay that has gone astray, which its values will show. */
double fps_replay_(const int *number, const int *position) {
    Tape *t = tape(*number);
    return *position <= t->length ? t->numbers[*position - 1] : 0;
}

void fps_replay_text_(const int *number, const int *position, char *text, size_t length) {
    for (size_t k = 0; k < length; k++)
        text[k] = fps_replay_(number, &(int){(*position - 1) * length + k + 1});
}

/* So that what the program allocates and never sets is the same in every run. */
void *__real_malloc(size_t size);
void *__wrap_malloc(size_t size) { return is_running ? calloc(size, 1) : __real_malloc(size); }

void fps_begin_run(int64_t loop, int64_t entry, int64_t records) {
    late_loop = entry ? 0 : loop;
    pause_loop = loop, pause_entry = entry, fps_flags_.recording = records, is_running = 1;
    deadline = !loop && entry > 0 ? seconds() + 1e-3 * entry : 0;
}

int fps_end_run(void) {
    is_running = 0;
    return fps_flags_.paused;
}

void fps_take_plan(int64_t rows) {
    design = grown(design, 0, 8 * (rows + 1));
    for (double row[4]; rows--;) {
        fps_receive(row, sizeof row);
        Tape *t = tape(row[0]);
        int64_t ordinal = row[1], entry = row[2];
        if (ordinal > t->planned) {
            t->entries = grown(t->entries, 8 * t->planned, 16 * ordinal);
            t->planned = 2 * ordinal;
        }
        t->entries[ordinal - 1] = entry + 1, design[entry] = row[3];
    }
}

void fps_take_tape(int64_t number, int64_t length) {
    fps_receive(numbers(number, length), 8 * length);
}

void fps_send_tapes(void) {
    for (int64_t number = 0; number < tape_count; number++) {
        if (!tapes[number].length || tapes[number].pass != late_pass) continue;
        fps_answer(number, tapes[number].length, 0);
        fps_reply(tapes[number].numbers, 8 * tapes[number].length);
    }
    fps_answer(-1, 0, 0);
}
