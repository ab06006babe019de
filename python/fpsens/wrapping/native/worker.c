/* The process in which a wrapped solver runs. worker.py is the other end.
 *
 * Requests and replies go over a socket, and the arrays lie in memory that both sides map.
 * The environment names the descriptors of both; the command line is left to the solver.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

enum { SIZES = 1, INIT, LIST, MAP = 101, PEEK, POKE, WATCH };
enum { ARRAYS = 16, GUARD = 8, DESIGN = -1 };

/* A NaN, so that reading past an array shows as well as writing past it. */
static const uint64_t FENCE = 0x7ff8feedfacef00dULL;

typedef struct {
    int64_t operation, a, b, c;
} Request;

/* While fps_init runs, entry `offset` of a variable becomes `moved` whenever it equals `value`. */
typedef struct {
    int64_t variable, offset;
    double value, moved, *address;
} Watch;

void fps_operate_(int *operation, int *nz, int *nx, int *ny, double *, double *, double *, double *,
                  double *, double *, double *, double *, double *, double *, double *, double *,
                  double *, double *, double *, double *);

void _gfortran_backtrace(void);

static int channel, memory, nz, nx, ny, reporting, operating;
static double *array[ARRAYS];
static Watch *watches;
static int64_t watched;

static void receive(void *into, size_t length) {
    for (char *at = into; length;) {
        ssize_t got = recv(channel, at, length, 0);
        if (got < 0 && errno == EINTR) continue;
        if (got <= 0) exit(0); /* which closes the user's files */
        at += got, length -= got;
    }
}

static void reply(const void *from, size_t length) {
    for (const char *at = from; length;) {
        ssize_t sent = send(channel, at, length, MSG_NOSIGNAL);
        if (sent < 0 && errno == EINTR) continue;
        if (sent < 0) exit(0);
        at += sent, length -= sent;
    }
}

static void answer(int64_t a, int64_t b, int64_t c) { reply((int64_t[]){a, b, c}, 24); }

/* z, x, w and y, each followed by its tangent, its adjoint and its second adjoint. */
static int length_of(int k) { return k / 4 == 1 ? nx : k / 4 == 3 ? ny : nz; }

static void map(size_t bytes) {
    double *at = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    if (at == MAP_FAILED) abort();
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
    fps_operate_(&operation, n, n + 1, n + 2, a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8],
                 a[9], a[10], a[11], a[12], a[13], a[14], a[15]);
    if (operation == SIZES) nz = n[0], nx = n[1], ny = n[2];
}

/* Called by the LIST operation for each piece of the user's lasting storage. */
void fps_storage_(const int *variable, const int64_t *address, const int64_t *bytes) {
    if (reporting) answer(*variable, *address, *bytes);
    for (Watch *w = watches; w < watches + watched; w++)
        if (w->variable == *variable && !w->address && 8 * w->offset < *bytes)
            w->address = (double *)*address + w->offset;
}

/* Called between the statements of the user's set-up code. */
void fps_watch_(void) {
    if (!watched) return;
    for (Watch *w = watches; w < watches + watched; w++)
        w->address = w->variable == DESIGN ? array[4] + w->offset : NULL;
    operate(LIST);
    for (Watch *w = watches; w < watches + watched; w++)
        if (w->address && *w->address == w->value) *w->address = w->moved;
}

static void *serve(void *unused) {
    for (Request request;;) {
        receive(&request, sizeof request);
        switch (request.operation) {
        case MAP: map(request.a); break;
        case PEEK: reply((void *)request.a, request.b); break;
        case POKE: receive((void *)request.a, request.b); break;
        case WATCH:
            watches = calloc(request.a + 1, sizeof *watches);
            receive(watches, request.a * sizeof *watches);
            watched = request.a;
            break;
        default:
            reporting = request.operation == LIST;
            operating = 1;
            operate(request.operation);
            operating = 0;
            if (request.operation == INIT) watched = 0;
            if (request.operation == SIZES) answer(nz, nx, ny);
        }
        answer(-1, overrun(), 0);
    }
    return unused;
}

/* STOP does not say where it stands. */
static void tell_place(void) {
    if (!operating) return;
    fputs("\nBacktrace of the stop:\n", stderr);
    _gfortran_backtrace();
}

void fps_serve_(void) {
    atexit(tell_place);
    channel = atoi(getenv("FPSENS_CHANNEL"));
    memory = atoi(getenv("FPSENS_MEMORY"));
    /* Old code keeps large arrays on the stack. Pages that are never touched cost nothing. */
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    size_t stack = (size_t)1 << 30;
    do pthread_attr_setstacksize(&attributes, stack);
    while (pthread_create(&thread, &attributes, serve, NULL) && (stack /= 2) > 65536);
    /* If Python goes, a step that never returns must not stay behind. */
    struct pollfd gone = {channel, POLLRDHUP, 0};
    while (poll(&gone, 1, -1) < 0) {}
    sleep(1);
    _exit(0);
}
