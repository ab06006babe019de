/* The push/pop stack that Tapenade's adjoints call: one per thread, grown on demand.
 *
 * The tangent of an adjoint may pair a plain push with a _D pop, or the reverse, because Tapenade
 * decides for each call whether it is active. So tangents lie on a second stack, each marked with
 * the place of its value: a value pushed without a tangent pops a zero one, and a plain pop
 * discards the tangent.
 */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    char *bytes;
    size_t used, size;
} Stack;

typedef struct {
    Stack values, tangents;
    size_t marked; /* values.used just after the last value that has a tangent */
} Tape;

/* What follows each tangent on its stack. */
typedef struct {
    size_t length, marked_before;
} Mark;

static _Thread_local Tape tape;
static pthread_key_t tape_key;
static pthread_once_t tape_key_made = PTHREAD_ONCE_INIT;

static void release(void *owned) {
    Tape *ended = owned;
    free(ended->values.bytes);
    free(ended->tangents.bytes);
    memset(ended, 0, sizeof *ended);
}

static void make_key(void) { pthread_key_create(&tape_key, release); }

static void fail(const char *why) {
    fprintf(stderr, "The adjoint's stack %s.\n", why);
    abort();
}

static __attribute__((noinline)) void grow(Stack *stack, size_t length) {
    pthread_once(&tape_key_made, make_key);
    pthread_setspecific(tape_key, &tape);
    stack->size = 2 * (stack->used + length) + 4096;
    stack->bytes = realloc(stack->bytes, stack->size);
    if (!stack->bytes) fail("does not fit in memory");
}

static inline void put(Stack *stack, const void *from, size_t length) {
    if (length > stack->size - stack->used) grow(stack, length);
    memcpy(stack->bytes + stack->used, from, length);
    stack->used += length;
}

static inline const char *take(Stack *stack, size_t length) {
    if (length > stack->used) fail("is popped more often than pushed");
    stack->used -= length;
    return stack->bytes + stack->used;
}

static const char *take_tangent(Tape *own) {
    Mark mark;
    memcpy(&mark, take(&own->tangents, sizeof mark), sizeof mark);
    own->marked = mark.marked_before;
    return take(&own->tangents, mark.length);
}

static inline void push(const void *value, size_t length) {
    if (length) put(&tape.values, value, length);
}

static inline void pop(void *value, size_t length) {
    if (!length) return;
    Tape *own = &tape;
    memcpy(value, take(&own->values, length), length);
    while (own->marked > own->values.used) take_tangent(own);
}

static inline void push_both(const double *value, const double *tangent, size_t n) {
    if (!n) return;
    Tape *own = &tape;
    Mark mark = {8 * n, own->marked};
    put(&own->values, value, 8 * n);
    put(&own->tangents, tangent, mark.length);
    put(&own->tangents, &mark, sizeof mark);
    own->marked = own->values.used;
}

static inline void pop_both(double *value, double *tangent, size_t n) {
    if (!n) return;
    if (tape.marked == tape.values.used && tape.marked)
        memcpy(tangent, take_tangent(&tape), 8 * n);
    else
        memset(tangent, 0, 8 * n);
    pop(value, 8 * n);
}

/* An empty array section arrives with a length of zero or less. */
static inline size_t count(const int *n) { return *n > 0 ? (size_t)*n : 0; }

#define TYPE(name, size)                                                       \
    void push##name##_(const void *v) { push(v, size); }                       \
    void pop##name##_(void *v) { pop(v, size); }                               \
    void push##name##array_(const void *v, const int *n) { push(v, size * count(n)); } \
    void pop##name##array_(void *v, const int *n) { pop(v, size * count(n)); }

TYPE(character, 1)
TYPE(boolean, 4)
TYPE(integer1, 1)
TYPE(integer2, 2)
TYPE(integer4, 4)
TYPE(integer8, 8)
TYPE(real4, 4)
TYPE(real8, 8)
TYPE(real16, 16)
TYPE(complex8, 8)
TYPE(complex16, 16)

/* Which branch was taken, out of 2^bits. */
#define CONTROL(bits, type)                        \
    void pushcontrol##bits##b_(const int *branch) { \
        type kept = (type)*branch;                 \
        push(&kept, sizeof kept);                  \
    }                                              \
    void popcontrol##bits##b_(int *branch) {       \
        type kept;                                 \
        pop(&kept, sizeof kept);                   \
        *branch = kept;                            \
    }

CONTROL(1, uint8_t)
CONTROL(2, uint8_t)
CONTROL(3, uint8_t)
CONTROL(4, uint8_t)
CONTROL(5, uint8_t)
CONTROL(6, uint8_t)
CONTROL(7, uint8_t)
CONTROL(8, uint8_t)
CONTROL(9, uint16_t)

#define TANGENT(verb)                                                \
    void verb##real8_d_(double *v, double *d) { verb##_both(v, d, 1); } \
    void verb##real8array_d_(double *v, double *d, const int *n) { verb##_both(v, d, count(n)); }

TANGENT(push)
TANGENT(pop)

/* Bytes on this thread's stack: zero between calls of an adjoint. */
size_t fps_stack_used(void) { return tape.values.used + tape.tangents.used; }

/* A pop leaves its bytes in place, so an adjoint that has pushed nothing since can pop them again. */
void fps_stack_rewind(size_t used) { tape.values.used = used; }
