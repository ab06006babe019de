/* Serves a solver that has an adapter. worker.py is the other end. */
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "products.h"

enum { SIZES = 1, INIT, LIST, WARM_UP, TRANSPOSE = 6, STEP = 10, MAP = 101, PEEK, POKE, WATCH, FREEZE, MULTIPLY };
enum { VALUE, TANGENT, ADJOINT, SECOND, Z = 0, X = 4, W = 8 };
enum { ARRAYS = 16, GUARD = 8, DESIGN = -1 };

/* A NaN, so that reading past an array shows as well as writing past it. */
static const uint64_t FENCE = 0x7ff8feedfacef00dULL;

/* While fps_init runs, entry `offset` of a variable becomes `moved` whenever it equals `value`. */
typedef struct {
    int64_t variable, offset;
    double value, moved, *address;
} Watch;

void fps_operate_(int *operation, int *nz, int *nx, int *ny, double *, double *, double *, double *,
                  double *, double *, double *, double *, double *, double *, double *, double *,
                  double *, double *, double *, double *);

static int nz, nx, ny, reporting;
static double *array[ARRAYS];
static Watch *watches;
static int64_t watched;

/* z, x, w and y, each followed by its tangent, its adjoint and its second adjoint. */
static int length_of(int k) { return k / 4 == 1 ? nx : k / 4 == 3 ? ny : nz; }

static void map(size_t bytes) {
    double *at = fps_map(bytes);
    for (int k = 0; k <= ARRAYS; k++) {
        for (int g = 0; g < GUARD; g++) memcpy(at++, &FENCE, 8);
        if (k < ARRAYS) array[k] = at, at += length_of(k);
    }
}

/* 1 + the number of an array that was written past its end, or 0. */
static int overrun(void) {
    for (int k = 0; array[0] && k < ARRAYS; k += 4)
        if (memcmp(array[k] + length_of(k), &FENCE, 8) || memcmp(array[k] - 1, &FENCE, 8))
            return k + 1;
    return 0;
}

static void operate(int operation) {
    /* Copies, since old code may use its arguments as scratch. */
    int n[] = {nz, nx, ny};
    double **a = array;
    int is_head = operation >= WARM_UP;
    if (is_head) fps_begin_head(operation == TRANSPOSE || (operation > STEP && operation % STEP >= ADJOINT));
    fps_operate_(&operation, n, n + 1, n + 2, a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8],
                 a[9], a[10], a[11], a[12], a[13], a[14], a[15]);
    if (is_head) fps_end_head();
    if (operation == SIZES) nz = n[0], nx = n[1], ny = n[2];
}

/* Called by the LIST operation for each piece of the user's lasting storage. */
void fps_storage_(const int *variable, const int64_t *address, const int64_t *bytes) {
    if (reporting) fps_answer(*variable, *address, *bytes);
    for (Watch *w = watches; w < watches + watched; w++)
        if (w->variable == *variable && !w->address && 8 * w->offset < *bytes)
            w->address = (double *)*address + w->offset;
}

/* Called between the statements of the user's set-up code. */
void fps_watch_(void) {
    if (!watched) return;
    for (Watch *w = watches; w < watches + watched; w++)
        w->address = w->variable == DESIGN ? array[X] + w->offset : NULL;
    operate(LIST);
    for (Watch *w = watches; w < watches + watched; w++)
        if (w->address && *w->address == w->value) *w->address = w->moved;
}

/* The state and the design of the products, and whether the solver is a step or a residual. */
static double *frozen;
static int is_step;

static void freeze(int form) {
    if (!frozen && !(frozen = malloc(8 * ((size_t)nz + nx)))) abort();
    memcpy(frozen, array[Z], 8ul * nz), memcpy(frozen + nz, array[X], 8ul * nx);
    is_step = form;
}

static void list_arguments(void) {
    for (int k = Z; k <= W; k += 4) fps_may_change(array[k], 8ul * length_of(k));
}

static void multiply(int row, const double *v, double *image) {
    if (!fps_has_recording()) {
        memcpy(array[Z], frozen, 8ul * nz), memcpy(array[X], frozen + nz, 8ul * nx);
        if (!is_step) memset(array[W], 0, 8ul * nz);
    }
    double *in = array[row + (is_step || row == TANGENT ? Z : W)];
    double *out = array[row + (is_step || row == ADJOINT ? Z : W)];
    memset(array[X + row], 0, 8ul * nx);
    if (!is_step) memset(out, 0, 8ul * nz);
    memcpy(in, v, 8ul * nz);
    operate(STEP + row);
    if (!is_step) memcpy(image, out, 8ul * nz);
    for (int k = 0; is_step && k < nz; k++) image[k] = v[k] - out[k];
}

static void forward(const double *v, double *image) { multiply(TANGENT, v, image); }

static void backward(const double *v, double *image) {
    fps_begin_adjoint(list_arguments);
    multiply(ADJOINT, v, image);
    fps_end_adjoint();
}

void fps_handle(Request request) {
    if (request.operation != MULTIPLY || request.a != ADJOINT) fps_drop_recording();
    switch (request.operation) {
    case MAP: map(request.a); break;
    case FREEZE: freeze(request.a); break;
    /* No product uses the second adjoint of z, so the vector lies there. */
    case MULTIPLY: fps_multiply(request.a == ADJOINT ? backward : forward, array[Z + SECOND], nz, request.b); break;
    case PEEK: fps_reply((void *)request.a, request.b); break;
    case POKE: fps_receive((void *)request.a, request.b); break;
    case WATCH:
        watches = calloc(request.a + 1, sizeof *watches);
        fps_receive(watches, request.a * sizeof *watches);
        watched = request.a;
        break;
    default:
        reporting = request.operation == LIST;
        if (request.operation == STEP) fps_watch_step(1);
        operate(request.operation);
        if (request.operation == STEP) fps_watch_step(0);
        if (request.operation == INIT) watched = 0;
        if (request.operation == SIZES) fps_answer(nz, nx, ny);
    }
    fps_answer(-1, overrun(), fps_recorded());
}
