/* Finds the parts of an array that are in use, since old code declares arrays for its largest grid.
 *
 * A large array is made read-only, and the first write to each chunk of it arrives as a signal.
 */
#define _GNU_SOURCE
#include "pages.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* A chunk is a whole number of pages. */
enum { CHUNK = 1 << 14, FEWEST_CHUNKS = 8 };

typedef struct Guard {
    char *start, *is_open;
    size_t chunks;
    Notice *notice;
    void *owner;
    struct Guard *next;
} Guard;

static Guard *guards;
static struct sigaction usual;

void fps_append_span(Spans *list, Span span) {
    if (list->count == list->room)
        list->spans = realloc(list->spans, (list->room = 2 * list->room + 16) * sizeof span);
    if (!list->spans) abort();
    list->spans[list->count++] = span;
}

void fps_add_span(Spans *list, Span span) {
    Span *last = list->count ? list->spans + list->count - 1 : NULL;
    if (last && last->start + last->bytes == span.start) last->bytes += span.bytes;
    else if (last && span.start + span.bytes == last->start) *last = (Span){span.start, span.bytes + last->bytes};
    else if (span.bytes) fps_append_span(list, span);
}

static int open_chunks(Guard *guard, size_t first, size_t count) {
    for (size_t k = first; k < first + count; k++) {
        if (!guard->is_open[k]) guard->notice((Span){guard->start + k * CHUNK, CHUNK}, guard->owner);
        guard->is_open[k] = 1;
    }
    return !mprotect(guard->start + first * CHUNK, count * CHUNK, PROT_READ | PROT_WRITE);
}

/* Whether the address is writable now. Another thread may have seen to that. */
static int has_opened(uintptr_t address) {
    int found = 0;
    for (Guard *guard = guards; guard; guard = guard->next) {
        size_t chunk = (address - (uintptr_t)guard->start) / CHUNK;
        /* A process may have only so many ranges with rights of their own. */
        if (chunk < guard->chunks) {
            int is_open = open_chunks(guard, chunk, 1) || open_chunks(guard, 0, guard->chunks);
            if (!is_open) return 0;
            found = 1;
        }
    }
    return found;
}

static void on_fault(int signal, siginfo_t *about, void *context) {
    static char is_busy;
    while (__atomic_test_and_set(&is_busy, __ATOMIC_ACQUIRE)) sched_yield();
    int is_ours = about->si_code == SEGV_ACCERR && has_opened((uintptr_t)about->si_addr);
    __atomic_clear(&is_busy, __ATOMIC_RELEASE);
    if (is_ours) return;
    /* A true fault. It comes again on return, and then goes where it would have gone. */
    sigaction(SIGSEGV, &usual, NULL);
    if (about->si_code <= 0) raise(signal);
}

void fps_guard(Span storage, Notice *notice, void *owner) {
    static int is_listening;
    size_t head = -(uintptr_t)storage.start % CHUNK;
    if (storage.bytes < head + FEWEST_CHUNKS * CHUNK) return notice(storage, owner);
    if (!is_listening++)
        sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, &usual);
    size_t chunks = (storage.bytes - head) / CHUNK, body = head + chunks * CHUNK;
    Guard *guard = malloc(sizeof *guard);
    char *is_open = calloc(chunks, 1);
    if (!guard || !is_open) abort();
    *guard = (Guard){storage.start + head, is_open, chunks, notice, owner, guards};
    guards = guard;
    notice((Span){storage.start + body, storage.bytes - body}, owner);
    notice((Span){storage.start, head}, owner);
    if (mprotect(guard->start, chunks * CHUNK, PROT_READ)) open_chunks(guard, 0, chunks);
}

void fps_lift_guards(Notice *notice) {
    for (Guard **link = &guards, *guard; (guard = *link);) {
        if (guard->notice != notice) {
            link = &guard->next;
            continue;
        }
        if (mprotect(guard->start, guard->chunks * CHUNK, PROT_READ | PROT_WRITE)) abort();
        *link = guard->next;
        free(guard->is_open);
        free(guard);
    }
}

static void note_use(Span part, void *used) { fps_add_span(used, part); }

/* For a static array that nothing has written before the first call. `used` starts as null. */
void fps_zero_(Spans **used, char *array, const int64_t *bytes) {
    if (!*used) {
        if (!(*used = calloc(1, sizeof **used))) abort();
        fps_guard((Span){array, *bytes}, note_use, *used);
    }
    for (size_t k = 0; k < (*used)->count; k++)
        memset((*used)->spans[k].start, 0, (*used)->spans[k].bytes);
}

static int has_bits(const char *start, size_t bytes) {
    return bytes && (*start || memcmp(start, start + 1, bytes - 1));
}

/* A page that is neither in memory nor swapped out has never been written, and need not be read. */
int fps_has_bits(const char *start, size_t bytes) {
    enum { PAGE = 4096, BATCH = 512, UNOPENED = -2 };
    static int map = UNOPENED;
    if (map == UNOPENED) map = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    for (const char *end = start + bytes; start < end;) {
        uint64_t entries[BATCH];
        size_t first = (uintptr_t)start / PAGE, count = ((uintptr_t)end - 1) / PAGE + 1 - first;
        if (count > BATCH) count = BATCH;
        if (count < FEWEST_CHUNKS || pread(map, entries, 8 * count, 8 * first) != 8 * (ssize_t)count)
            return has_bits(start, end - start);
        for (size_t k = 0; k < count; k++) {
            const char *next = (const char *)((first + k + 1) * PAGE);
            if (next > end) next = end;
            if (entries[k] >> 62 && has_bits(start, next - start)) return 1;
            start = next;
        }
    }
    return 0;
}
