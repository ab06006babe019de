/* Many products with F_z in one request. iteration/linear/polynomial.py says what they are for. */
#include "products.h"

#include <stdlib.h>
#include <string.h>

#include "channel.h"

void fps_multiply(Product *product, double *v, int64_t n, int64_t count) {
    /* A solver keeps its size, so one allocation serves. */
    static double *work;
    if (!work && !(work = malloc(2 * n * sizeof *work))) abort();
    double *rest = work, *image = work + n, roots[count + 1];
    fps_receive(roots, count * sizeof *roots);
    memcpy(rest, v, n * sizeof *v);
    if (!count) return product(rest, v);
    /* With each root, `rest` loses a factor of the polynomial, and v gains the share that did it. */
    for (int64_t k = 0; k < n; k++) v[k] = rest[k] * (1 / roots[0]);
    for (int64_t done = 1; done < count; done++) {
        double last = 1 / roots[done - 1], next = 1 / roots[done];
        product(rest, image);
        for (int64_t k = 0; k < n; k++) {
            rest[k] -= last * image[k];
            v[k] += next * rest[k];
        }
    }
}
