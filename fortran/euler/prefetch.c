/* Fortran has no way to ask for memory ahead of time. */
#include <stdint.h>

enum { BLOCK_BYTES = 32, LINE_BYTES = 64 };

/* Starts to load `count` blocks that lie `distance` blocks after `first`. An address outside the
   array does no harm: a prefetch never faults. */
void euler_prefetch(const int32_t *first, int distance, int count) {
#if defined(__GNUC__)
    uintptr_t address = (uintptr_t)first + (uintptr_t)((intptr_t)distance * BLOCK_BYTES);
    for (int byte = 0; byte < count * BLOCK_BYTES; byte += LINE_BYTES) {
        __builtin_prefetch((const void *)(address + (uintptr_t)byte));
    }
#endif
}
