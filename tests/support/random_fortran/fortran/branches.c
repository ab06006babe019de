/* With -fsanitize-coverage=trace-pc, the compiler calls the first function in every branch. */
#include <stdint.h>

static unsigned char seen[1 << 24];
static int fresh;

void __sanitizer_cov_trace_pc(void) {
    unsigned char *place = seen + (uintptr_t)__builtin_return_address(0) % sizeof seen;
    fresh += !*place;
    *place = 1;
}

int new_branches_(void) {
    int count = fresh;
    fresh = 0;
    return count;
}
