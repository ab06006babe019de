/* Stand between the solver and its files. The Fortran library calls these functions in place of
 * the C library's own.
 *
 * They record which files it opens and reads, so that a built folder can keep copies of them. The
 * record is a list of names, each after "o" or "r" and before a zero byte; the environment names
 * its descriptor.
 *
 * They also shelter the user's files from a process that starts in SCRATCH/files/FOLDER, where
 * SCRATCH is named fpsens-shelter-*. That process takes itself to be in /FOLDER. Whatever it may
 * change, /PATH, is first copied to SCRATCH/files/PATH, and from then on the copy stands for it.
 * If there is a SCRATCH/copies, relative names cannot leave it. launch.py lays this out.
 */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <pthread.h>
#include <search.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DESCRIPTORS = 1024, LONGEST_RECORD = 1 << 20, MOST_LINKS = 40 };

typedef char Path[PATH_MAX];

static bool joined(Path into, const char *first, const char *between, const char *last) {
    if (snprintf(into, PATH_MAX, "%s%s%s", first, between, last) < PATH_MAX) return true;
    errno = ENAMETOOLONG;
    return false;
}

static bool inside(const char *path, const char *folder) {
    size_t length = strlen(folder);
    return !strncmp(path, folder, length) && (path[length] == '/' || !path[length]);
}

static bool exists(const char *path, struct stat *status) {
    return !fstatat(AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW);
}

/* ---- The shelter ---- */

/* SCRATCH/files, which is empty without a shelter, and SCRATCH/copies. */
static Path shelter, copies;

/* The real paths that the shelter has taken over. One that is not in it has been deleted. */
static void *taken;
static pthread_mutex_t taking = PTHREAD_MUTEX_INITIALIZER;
/* The ranks on one machine share a shelter, and lock its folder while they copy a file into it. */
static int scratch;

/* A file's true path, its path in the shelter, and which of them stands for it now. */
typedef struct {
    Path real, own;
    const char *now;
} Place;

/* What a call does to a file: nothing, keep some of its content, or keep none. */
typedef enum { LOOK, CHANGE, EMPTY } Use;

__attribute__((constructor)) static void find_shelter(void) {
    Path here;
    char *name = getcwd(here, sizeof here) ? strstr(here, "/fpsens-shelter-") : NULL;
    char *end = name ? strchr(name + 1, '/') : NULL;
    if (!end || !inside(end, "/files")) return;
    *end = 0;
    joined(shelter, here, "/", "files");
    joined(copies, here, "/", "copies");
    scratch = openat(AT_FDCWD, here, O_RDONLY | O_CLOEXEC);
}

void fps_without_shelter(void (*work)(void)) {
    char first = *shelter;
    *shelter = 0;
    work();
    *shelter = first;
}

static int compare(const void *a, const void *b) { return strcmp(a, b); }

static bool is_device(const char *path) {
    return inside(path, "/dev") || inside(path, "/proc") || inside(path, "/sys");
}

static bool choose(Place *place) {
    struct stat status;
    if (!joined(place->own, shelter, "", place->real)) return false;
    bool own = tfind(place->real, &taken, compare) || exists(place->own, &status);
    place->now = own ? place->own : place->real;
    return true;
}

/* One step of a path, from `real`, in which the root is the empty string. */
static bool step(Path real, const char *part) {
    Path from;
    if (!strcmp(part, "..")) {
        if (!strcmp(real, copies)) return errno = ENOENT, false;
        if (*real) *strrchr(real, '/') = 0;
    } else if (*part && strcmp(part, ".") && !joined(real, strcpy(from, real), "/", part))
        return false;
    /* GETCWD gives names in the shelter. */
    if (!strcmp(real, shelter)) *real = 0;
    return true;
}

/* Walk a name as the kernel would, but through the shelter, since a link may lead anywhere. */
static bool resolve(Place *place, const char *name, bool follow) {
    Path path, target = "", after;
    if (!*name) return errno = ENOENT, false;
    if (*name != '/' && !getcwd(target, sizeof target)) return false;
    if (!joined(path, target, "/", name)) return false;
    int links = 0;
    *place->real = 0;
    for (char *rest = path; rest;) {
        struct stat status;
        if (!step(place->real, strsep(&rest, "/")) || !choose(place)) return false;
        if (is_device(place->real) && !(rest && strstr(rest, ".."))) {
            place->now = place->real;
            return !rest || joined(place->real, strcpy(after, place->real), "/", rest);
        }
        if (!exists(place->now, &status)) return !rest || !*rest;
        if (S_ISLNK(status.st_mode) && (rest || follow)) {
            ssize_t length = readlink(place->now, target, sizeof target - 1);
            if (length < 0) return false;
            if (++links > MOST_LINKS) return errno = ELOOP, false;
            target[length] = 0;
            *(*target == '/' ? place->real : strrchr(place->real, '/')) = 0;
            if (!joined(after, target, rest ? "/" : "", rest ? rest : "")) return false;
            rest = strcpy(path, after);
        } else if (rest && !S_ISDIR(status.st_mode))
            return errno = ENOTDIR, false;
    }
    return true;
}

static void make_parents(char *own) {
    for (char *at = own + strlen(shelter); (at = strchr(at + 1, '/')); *at = '/') {
        *at = 0;
        mkdirat(AT_FDCWD, own, 0700);
    }
}

/* The copy keeps the time of the last change, by which `is_original` knows it. */
static bool copy_file(const Place *place, const struct stat *status, Use use) {
    int to = openat(AT_FDCWD, place->own, O_WRONLY | O_CREAT | O_EXCL, status->st_mode & 0777);
    if (to < 0) return false;
    ssize_t sent = 0;
    if (use == CHANGE) {
        int from = openat(AT_FDCWD, place->real, O_RDONLY);
        do sent = from < 0 ? -1 : sendfile(to, from, NULL, 1 << 30);
        while (sent > 0);
        if (from >= 0) close(from);
        futimens(to, (struct timespec[]){status->st_atim, status->st_mtim});
    }
    close(to);
    if (sent < 0) unlinkat(AT_FDCWD, place->own, 0);
    return sent == 0;
}

static bool take(Place *place, Use use) {
    struct stat status;
    if (place->now == place->real) {
        make_parents(place->own);
        if (!exists(place->real, &status)) {
            if (errno != ENOENT) return false;
        } else if (S_ISDIR(status.st_mode)) {
            /* Never `taken`: the real files in it stay in sight. */
            place->now = place->own;
            return !mkdirat(AT_FDCWD, place->own, 0700);
        } else if (S_ISLNK(status.st_mode)) {
            Path target = "";
            if (readlink(place->real, target, sizeof target - 1) < 0) return false;
            if (symlinkat(target, AT_FDCWD, place->own)) return false;
        } else if (!copy_file(place, &status, S_ISREG(status.st_mode) ? use : EMPTY))
            return false;
        tsearch(strdup(place->real), &taken, compare);
    }
    place->now = place->own;
    return true;
}

/* The path to give to the kernel for a name, or NULL with errno set. */
static const char *locate(Place *place, const char *name, Use use, bool follow) {
    if (!*shelter) return name;
    pthread_mutex_lock(&taking);
    flock(scratch, LOCK_EX);
    bool found = resolve(place, name, follow);
    if (found && use != LOOK && !is_device(place->real)) found = take(place, use);
    flock(scratch, LOCK_UN);
    pthread_mutex_unlock(&taking);
    return found ? place->now : NULL;
}

static const char *locate_to_open(Place *place, const char *name, int flags) {
    struct stat status;
    bool follow = !(flags & (O_EXCL | O_NOFOLLOW));
    const char *path = locate(place, name, LOOK, follow);
    if (!*shelter || !path || !(flags & (O_ACCMODE | O_CREAT | O_TRUNC))) return path;
    /* A pipe holds nothing to spoil. */
    if (exists(path, &status) ? !S_ISREG(status.st_mode) : !(flags & O_CREAT)) return path;
    return locate(place, name, flags & O_TRUNC ? EMPTY : CHANGE, follow);
}

/* Whether an open file is still as the user left it. */
static bool is_original(int descriptor, const char *real) {
    struct stat ours, theirs;
    return !fstat(descriptor, &ours) && exists(real, &theirs) && ours.st_size == theirs.st_size &&
           !memcmp(&ours.st_mtim, &theirs.st_mtim, sizeof ours.st_mtim);
}

/* A command sees only the scratch folder, so bring in the files that its words name. */
static void take_named_files(const char *command) {
    Place here, place;
    char *words = strdup(command), *rest = words;
    for (char *word; locate(&here, ".", LOOK, true) && (word = strsep(&rest, " \t\n;&|<>()'\""));) {
        Path pattern;
        glob_t found;
        struct stat status;
        if (!*word || *word == '/' || !joined(pattern, here.real, "/", word)) continue;
        if (glob(pattern, GLOB_NOCHECK, NULL, &found)) continue;
        size_t start = strlen(here.real) + 1;
        for (size_t k = 0; k < found.gl_pathc; k++) {
            const char *name = found.gl_pathv[k] + start;
            /* If the name is a link, the command needs one too, and it must lead to the copy. */
            bool there = locate(&place, name, CHANGE, true) && exists(place.now, &status);
            if (there && !strchr(name, '/') && symlinkat(place.now, AT_FDCWD, name)) continue;
        }
        globfree(&found);
    }
    free(words);
}

/* ---- The record ---- */

/* The name and, in a shelter, the true path behind each descriptor not yet read from. */
static char *unread[DESCRIPTORS], *unread_path[DESCRIPTORS];

/* Where CHDIR has led a sheltered process, as the start of a name. */
static Path moved;

static void record(const char *what, const char *name) {
    const char *setting = getenv("FPSENS_FILES");
    /* A step may open its log again in every iteration. */
    if (!setting || lseek(atoi(setting), 0, SEEK_END) > LONGEST_RECORD) return;
    struct iovec parts[] = {{(void *)what, 1}, {(void *)name, strlen(name) + 1}};
    if (writev(atoi(setting), parts, 2) < 0) return;
}

static void note_opened(int descriptor, const char *name, const Place *place) {
    if (descriptor < 0 || descriptor >= DESCRIPTORS) return;
    Path whole;
    bool relative = *name != '/' && *moved != '/' && joined(whole, moved, "", name);
    free(unread[descriptor]);
    free(unread_path[descriptor]);
    unread[descriptor] = relative ? strdup(whole) : NULL;
    unread_path[descriptor] = relative && *shelter ? strdup(place->real) : NULL;
    if (relative) record("o", whole);
}

static void note_read(int descriptor) {
    if (descriptor < 0 || descriptor >= DESCRIPTORS || !unread[descriptor]) return;
    char *name = __atomic_exchange_n(unread + descriptor, NULL, __ATOMIC_SEQ_CST);
    if (name && (!*shelter || is_original(descriptor, unread_path[descriptor]))) record("r", name);
    free(name);
}

/* ---- The C library's functions ---- */

int open(const char *name, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = flags & (O_CREAT | O_TMPFILE) ? va_arg(rest, int) : 0;
    va_end(rest);
    Place place;
    const char *path = locate_to_open(&place, name, flags);
    int descriptor = path ? openat(AT_FDCWD, path, flags, mode) : -1;
    note_opened(descriptor, name, &place);
    return descriptor;
}

int open64(const char *name, int flags, ...) __attribute__((alias("open")));

/* For the C routines of a program. The C library reads a stream without calling `read`. */
FILE *fopen(const char *name, const char *mode) {
    Place place;
    int flags = *mode == 'w' ? O_CREAT | O_TRUNC : *mode == 'a' ? O_CREAT : 0;
    const char *path = locate_to_open(&place, name, flags | (strchr(mode, '+') ? O_RDWR : 0));
    FILE *stream = path ? fopen64(path, mode) : NULL;
    if (stream && *shelter) {
        note_opened(fileno(stream), name, &place);
        if (*mode == 'r') note_read(fileno(stream));
    }
    return stream;
}

ssize_t read(int descriptor, void *into, size_t length) {
    note_read(descriptor);
    return syscall(SYS_read, descriptor, into, length);
}

/* For STATUS='SCRATCH', whose file is deleted by name as soon as it is open. */
int mkostemp(char *name, int flags) {
    if (!*shelter) return mkostemps(name, 0, flags);
    Place place;
    if (!locate(&place, name, EMPTY, false)) return -1;
    char *path = (char *)place.now;
    int descriptor = mkostemps(path, 0, flags);
    if (descriptor >= 0) strcpy(name + strlen(name) - 6, path + strlen(path) - 6);
    return descriptor;
}

static int status_of(const char *name, struct stat *status, int flags) {
    Place place;
    const char *path = locate(&place, name, LOOK, !flags);
    return path ? fstatat(AT_FDCWD, path, status, flags) : -1;
}

int stat(const char *name, struct stat *status) { return status_of(name, status, 0); }

int lstat(const char *name, struct stat *status) {
    return status_of(name, status, AT_SYMLINK_NOFOLLOW);
}

#if !__GLIBC_PREREQ(2, 33)
int __xstat(int version, const char *name, struct stat *status) {
    return status_of(name, status, 0);
}

int __lxstat(int version, const char *name, struct stat *status) {
    return status_of(name, status, AT_SYMLINK_NOFOLLOW);
}
#endif

int access(const char *name, int mode) {
    Place place;
    const char *path = locate(&place, name, LOOK, true);
    return path ? faccessat(AT_FDCWD, path, mode, 0) : -1;
}

int chmod(const char *name, mode_t mode) {
    Place place;
    const char *path = locate(&place, name, CHANGE, true);
    return path ? fchmodat(AT_FDCWD, path, mode, 0) : -1;
}

static int delete(const char *name, int flags) {
    Place place;
    const char *path = locate(&place, name, EMPTY, false);
    return path ? unlinkat(AT_FDCWD, path, flags) : -1;
}

int unlink(const char *name) { return delete(name, 0); }

int rmdir(const char *name) { return delete(name, AT_REMOVEDIR); }

int remove(const char *name) { return !unlink(name) ? 0 : errno == EISDIR ? rmdir(name) : -1; }

int mkdir(const char *name, mode_t mode) {
    Place place;
    const char *path = locate(&place, name, CHANGE, false);
    return path ? mkdirat(AT_FDCWD, path, mode) : -1;
}

int rename(const char *old, const char *new) {
    Place from, to;
    struct stat status;
    if (!(old = locate(&from, old, CHANGE, false))) return -1;
    /* The real files in a folder would stay behind. */
    if (*shelter && exists(from.real, &status) && S_ISDIR(status.st_mode)) return errno = EXDEV, -1;
    if (!(new = locate(&to, new, CHANGE, false))) return -1;
    return renameat(AT_FDCWD, old, AT_FDCWD, new);
}

int link(const char *old, const char *new) {
    Place from, to;
    if (!(old = locate(&from, old, CHANGE, false))) return -1;
    if (!(new = locate(&to, new, CHANGE, false))) return -1;
    return linkat(AT_FDCWD, old, AT_FDCWD, new, 0);
}

int symlink(const char *target, const char *name) {
    Place place;
    const char *path = locate(&place, name, CHANGE, false);
    return path ? symlinkat(target, AT_FDCWD, path) : -1;
}

int chdir(const char *name) {
    Place place;
    Path from;
    const char *path = locate(&place, name, CHANGE, true);
    if (!path || syscall(SYS_chdir, path)) return -1;
    if (*shelter && joined(from, *name == '/' ? "" : moved, name, "/")) {
        strcpy(moved, from);
        if (*moved != '/') record("o", moved);
    }
    return 0;
}

int system(const char *command) {
    if (!command) return 1;
    if (*shelter) take_named_files(command);
    pid_t child;
    int status;
    char *words[] = {"sh", "-c", (char *)command, NULL};
    if (posix_spawn(&child, "/bin/sh", NULL, NULL, words, environ)) return 127 << 8;
    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR) return -1;
    return status;
}
