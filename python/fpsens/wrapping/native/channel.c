/* The process in which a wrapped solver runs. child.py is the other end.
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
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "channel.h"

void _gfortran_backtrace(void);

/* A step may take so many times as long as the slowest before it, and so many seconds more. */
enum { SLOWER = 1000, PATIENCE = 3 };

static int channel, memory, operating;
int fps_has_finalized;

void fps_receive(void *into, size_t length) {
    for (char *at = into; length;) {
        ssize_t got = recv(channel, at, length, 0);
        if (got < 0 && errno == EINTR) continue;
        if (got <= 0 && fps_finish_mpi && !operating) fps_finish_mpi();
        if (got <= 0) exit(0); /* which closes the user's files */
        at += got, length -= got;
    }
}

void fps_reply(const void *from, size_t length) {
    for (const char *at = from; length;) {
        ssize_t sent = send(channel, at, length, MSG_NOSIGNAL);
        if (sent < 0 && errno == EINTR) continue;
        if (sent < 0) exit(0);
        at += sent, length -= sent;
    }
}

void fps_answer(int64_t a, int64_t b, int64_t c) { fps_reply((int64_t[]){a, b, c}, 24); }

double *fps_map(size_t bytes) {
    double *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    if (start == MAP_FAILED) abort();
    return start;
}

/* fpsens tries states that the user's own run never sees, where an inner loop may never end. */
void fps_watch_step(int passes) {
    static double slowest, began;
    static int weight;
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    double now = time.tv_sec + 1e-9 * time.tv_nsec;
    if (!passes && (now - began) / weight > slowest) slowest = (now - began) / weight;
    long limit = passes && slowest ? PATIENCE + SLOWER * slowest * passes : 0;
    began = now, weight = passes;
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_sec = limit}, NULL);
}

static void *serve(void *unused) {
    if (fps_start_mpi) fps_start_mpi();
    for (Request request;;) {
        fps_receive(&request, sizeof request);
        operating = 1;
        fps_handle(request);
        operating = 0;
    }
    return unused;
}

/* STOP does not say where it stands. */
static void tell_place(void) {
    if (!operating) return;
    fputs("\nBacktrace of the stop:\n", stderr);
    _gfortran_backtrace();
}

/* For a STOP in generated code, whose text says it. A backtrace takes a long time. */
void fps_place_is_told_(void) { operating = 0; }

void fps_serve_(void) {
    atexit(tell_place);
    channel = atoi(getenv("FPSENS_CHANNEL"));
    memory = atoi(getenv("FPSENS_MEMORY"));
    /* Old code keeps large arrays on the stack. Pages that are never touched cost nothing. */
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    size_t stack = (size_t)1 << 30;
    /* OpenMP's threads take this size, unless OMP_STACKSIZE gives one. */
    pthread_attr_setstacksize(&attributes, stack / 16);
    pthread_setattr_default_np(&attributes);
    do pthread_attr_setstacksize(&attributes, stack);
    while (pthread_create(&thread, &attributes, serve, NULL) && (stack /= 2) > 65536);
    /* If Python goes, a step that never returns must not stay behind. */
    struct pollfd gone = {channel, POLLRDHUP, 0};
    while (poll(&gone, 1, -1) < 0) {}
    sleep(1);
    _exit(0);
}
