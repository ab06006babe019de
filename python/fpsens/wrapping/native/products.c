/* Many products with F_z in one request. iteration/linear/polynomial.py says what they are for. */
#include "products.h"

#include <stdlib.h>
#include <string.h>

#include "channel.h"

/* sum += a rest + b image, then rest -= a image + b second. */
static void take_factor(int64_t n, double a, double b, double *restrict sum, double *restrict rest,
                        const double *restrict image, const double *restrict second) {
    for (int64_t k = 0; k < n; k++) {
        sum[k] += a * rest[k] + b * image[k];
        rest[k] -= a * image[k] + b * second[k];
    }
}

void fps_multiply(Product *product, double *v, int64_t n, int64_t count) {
    /* Old solvers keep their sizes, so one allocation serves. */
    static double *rest;
    if (!rest && !(rest = calloc(3 * n + 1, sizeof *rest))) abort();
    double *image = rest + n, *second = image + n, roots[count + 1][2];
    fps_receive(roots, count * sizeof *roots);
    memcpy(rest, v, n * sizeof *v);
    if (!count) return product(rest, v);
    memset(v, 0, n * sizeof *v);
    for (int64_t k = 0; k < count; k++) {
        double real = roots[k][0], imaginary = roots[k][1], square = real * real + imaginary * imaginary;
        /* What is left after the last factor is not needed, which saves a product. */
        int is_last = k == count - 1;
        if (imaginary || !is_last) product(rest, image);
        else memset(image, 0, n * sizeof *v);
        if (imaginary && !is_last) product(image, second);
        if (imaginary) take_factor(n, 2 * real / square, -1 / square, v, rest, image, is_last ? image : second);
        else take_factor(n, 1 / real, 0, v, rest, image, image);
    }
}
