/* Tell which files the solver opens and reads, so that a built folder can keep copies of them.
 *
 * The Fortran library calls these in place of the C library's own. The record is a list of names,
 * each after "o" or "r" and before a zero byte; the environment names its descriptor.
 */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { DESCRIPTORS = 1024, LONGEST_RECORD = 1 << 20 };

/* The name behind each descriptor that has not been read from yet. */
static char *unread[DESCRIPTORS];

static void record(const char *what, const char *name) {
    const char *setting = getenv("FPSENS_FILES");
    /* A step may open its log again in every iteration. */
    if (!setting || lseek(atoi(setting), 0, SEEK_END) > LONGEST_RECORD) return;
    struct iovec parts[] = {{(void *)what, 1}, {(void *)name, strlen(name) + 1}};
    if (writev(atoi(setting), parts, 2) < 0) return;
}

int open(const char *name, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = flags & (O_CREAT | O_TMPFILE) ? va_arg(rest, int) : 0;
    va_end(rest);
    int descriptor = syscall(SYS_openat, AT_FDCWD, name, flags, mode);
    if (descriptor >= 0 && descriptor < DESCRIPTORS) {
        free(unread[descriptor]);
        unread[descriptor] = name[0] == '/' ? NULL : strdup(name);
        if (name[0] != '/') record("o", name);
    }
    return descriptor;
}

int open64(const char *name, int flags, ...) __attribute__((alias("open")));

ssize_t read(int descriptor, void *into, size_t length) {
    if (descriptor >= 0 && descriptor < DESCRIPTORS && unread[descriptor]) {
        char *name = __atomic_exchange_n(unread + descriptor, NULL, __ATOMIC_SEQ_CST);
        if (name) record("r", name);
        free(name);
    }
    return syscall(SYS_read, descriptor, into, length);
}
