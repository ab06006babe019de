/* Serves a whole program. wrapping/whole/process.py is the other end.
 *
 * The variables that matter are listed as pieces, whose entries are numbered through. A request is
 * a short script: put numbers into some entries, call a routine, and get some entries back.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "hooks.h"
#include "pages.h"
#include "products.h"

enum { MAP = 101, SCRIPT, RUN, TAPES, PLAN, LIST, LOAD, FREEZE, MULTIPLY, RECORDED };
/* TEST gives one number: whether any bit of the selection is set. */
enum { PUT, GET, CALL, TEST };
enum { VALUE, TANGENT, ADJOINT, ROWS = 4 };
enum { PROGRAM = 1, SET_UP = 10, PASSES = 20, CLEAR = 30, ENDS = 1, MOST_AXES = 15 };

/* The value, the tangent, the adjoint and the second adjoint. `code` is as fps_piece takes it. */
typedef struct {
    char *rows[ROWS];
    int64_t count;
    int code;
} Piece;

/* `runs` pairs of a first entry and a count, in order, lie at `selection` in the shared memory. */
typedef struct {
    int64_t what, row, selection, runs, numbers;
} Command;

void fps_operate_(const int *operation, const int *passes, const int *mode);

static double *shared;
static Piece *pieces;
static int64_t listed, room;
/* For each leaf: its entries, its rank, and the extents of its first piece. */
static int64_t (*leaves)[2 + MOST_AXES];
/* Leaves that are to stay out of the list, since they were not yet allocated when it was fixed. */
static char *is_left_out;
static int was_left_out;

static void operate(int operation, int passes, int mode) {
    int is_head = SET_UP <= operation && operation < CLEAR;
    if (is_head) fps_begin_head(operation % SET_UP >= ADJOINT);
    fps_operate_(&operation, &passes, &mode);
    if (is_head) fps_end_head();
}

static int width(int code) { return code == 10 ? 16 : abs(code); }

/* `code` is the kind of a real, or minus the bytes of anything else. */
void fps_piece_(const int *leaf, const int *code, const int64_t *address, const int64_t *bytes,
                const int *rank, const int *extents) {
    if ((was_left_out = is_left_out[*leaf])) return;
    if (listed == room) pieces = realloc(pieces, (room = 2 * room + 64) * sizeof *pieces);
    if (!pieces) abort();
    pieces[listed] = (Piece){{(char *)*address}, *bytes / width(*code), *code};
    int64_t *entry = leaves[*leaf];
    if (!entry[0]) {
        entry[1] = *rank;
        for (int axis = 0; axis < *rank; axis++) entry[2 + axis] = extents[axis];
    }
    entry[0] += pieces[listed++].count;
}

void fps_derivatives_(char *const *tangent, char *const *adjoint, char *const *second) {
    if (was_left_out) return;
    char **rows = pieces[listed - 1].rows;
    rows[1] = *tangent, rows[2] = *adjoint, rows[3] = *second;
}

static void list(int operation, int64_t count) {
    listed = 0;
    leaves = realloc(leaves, (count + 1) * sizeof *leaves);
    is_left_out = realloc(is_left_out, count + 1);
    memset(leaves, 0, count * sizeof *leaves);
    fps_receive(is_left_out, count);
    operate(operation, 0, 0);
    fps_answer(0, 0, 0);
    fps_reply(leaves, count * sizeof *leaves);
}

#define MOVE(type, stored)                                             \
    for (int64_t k = 0; k < count; k++) {                              \
        if (puts) ((type *)start)[k] = (type)stored(numbers[k]);       \
        else numbers[k] = (double)((type *)start)[k];                  \
    }                                                                  \
    break

static void move(int puts, int code, char *start, double *numbers, int64_t count) {
    switch (code) {
    case 8: memcpy(puts ? start : (char *)numbers, puts ? (char *)numbers : start, 8 * count); break;
    case 4: MOVE(float, );
    case 10: MOVE(long double, );
    case 16: MOVE(__float128, );
    case -1: MOVE(int8_t, llrint);
    case -2: MOVE(int16_t, llrint);
    case -4: MOVE(int32_t, llrint);
    case -8: MOVE(int64_t, llrint);
    default: abort();
    }
}

static void transfer(const Command *command, const double *memory, double *numbers) {
    const int64_t *run = (const int64_t *)memory + command->selection;
    const Piece *piece = pieces;
    if (command->what == TEST) *numbers = 0;
    for (int64_t done = 0, before = 0; done < command->runs; done++, run += 2) {
        for (int64_t first = run[0], left = run[1]; left;) {
            while (first >= before + piece->count) before += piece++->count;
            int64_t count = before + piece->count - first;
            if (count > left) count = left;
            char *row = piece->rows[command->row];
            if (row) row += (first - before) * width(piece->code);
            if (command->what == TEST) *numbers += row && fps_has_bits(row, count * width(piece->code));
            else if (row) move(command->what == PUT, piece->code, row, numbers, count);
            else if (command->what == GET) memset(numbers, 0, 8 * count);
            numbers += command->what == TEST ? 0 : count;
            first += count, left -= count;
        }
    }
}

static void run_script(int64_t length) {
    Command script[length];
    fps_receive(script, sizeof script);
    for (Command *command = script; command < script + length; command++) {
        /* For a call, the other fields are the operation, the passes and the mode. */
        if (command->what != CALL) {
            transfer(command, shared, shared + command->numbers);
            continue;
        }
        /* Not the way to the program's end, which may well take far longer than a pass. */
        int passes = command->row == PASSES && !(command->runs & ENDS) ? command->selection : 0;
        if (passes) fps_watch_step(passes);
        operate(command->row, command->selection, command->runs);
        if (passes) fps_watch_step(0);
    }
}

/* The script of a step at the frozen state, with its own copy of the shared memory. */
static struct {
    Command held, state, call;
} step;
static double *frozen;
static int64_t state_length;

static void freeze(int64_t used, int64_t length) {
    fps_receive(&step, sizeof step);
    if (!(frozen = realloc(frozen, 8 * used))) abort();
    memcpy(frozen, shared, 8 * used);
    state_length = length;
}

static void multiply(int row, const double *v, double *image) {
    operate(CLEAR + row, 0, 0);
    if (!fps_has_recording()) {
        transfer(&step.held, frozen, frozen + step.held.numbers);
        transfer(&step.state, frozen, frozen + step.state.numbers);
    }
    transfer(&(Command){PUT, row, step.state.selection, step.state.runs}, frozen, (double *)v);
    operate(PASSES + row, step.call.selection, step.call.runs);
    transfer(&(Command){GET, row, step.state.selection, step.state.runs}, frozen, image);
    for (int64_t k = 0; k < state_length; k++) image[k] = v[k] - image[k];
}

static void forward(const double *v, double *image) { multiply(TANGENT, v, image); }

static void backward(const double *v, double *image) {
    fps_begin_adjoint(NULL);
    multiply(ADJOINT, v, image);
    fps_end_adjoint();
}

void fps_handle(Request request) {
    if (request.operation == RECORDED) return fps_tell_work();
    if (request.operation != MULTIPLY || request.a != ADJOINT) fps_drop_recording();
    switch (request.operation) {
    case FREEZE: freeze(request.a, request.b); break;
    case MULTIPLY: fps_multiply(request.a == ADJOINT ? backward : forward, shared, state_length, request.b); break;
    case MAP: shared = fps_map(request.a); break;
    case SCRIPT: run_script(request.a); break;
    case LIST: list(request.a, request.b); return;
    case PLAN: fps_take_plan(request.a); break;
    case LOAD: fps_take_tape(request.a, request.b); break;
    case TAPES: fps_send_tapes(); return;
    case RUN:
        fps_begin_run(request.a, request.b, request.c);
        operate(PROGRAM, 0, 0);
        return fps_answer(fps_end_run(), fps_stopped_at(), fps_has_finalized);
    }
    fps_answer(0, 0, 0);
}
