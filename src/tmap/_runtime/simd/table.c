/* Gathers the loops into the table named SIMD_TABLE, at the width that the compiler flags allow. */
#include "simd.h"
#include "vector.h"

#define REAL int8_t
#define TYPED(name) name##_i8
#include "dense.h"
#undef REAL
#undef TYPED

#define REAL uint8_t
#define TYPED(name) name##_u8
#include "dense.h"
#undef REAL
#undef TYPED

#define REAL float
#define TYPED(name) name##_f32
#include "dense.h"
#include "products.h"
#undef REAL
#undef TYPED

#define REAL double
#define TYPED(name) name##_f64
#include "dense.h"
#include "products.h"

#include "elementary.h"
#include "segments.h"
#include "wide_segments.h"

static double dot(const double *a, const double *b, ptrdiff_t size)
{
    Doubles even = {0}, odd = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * WIDTH <= size; i += 2 * WIDTH) {
        even += widen_f64(a + i) * widen_f64(b + i);
        odd += widen_f64(a + i + WIDTH) * widen_f64(b + i + WIDTH);
    }
    double sum = total_f64(even + odd);
    for (; i < size; i++)
        sum += a[i] * b[i];
    return sum;
}

static void axpy(double factor, const double *a, double *out, ptrdiff_t size)
{
    ptrdiff_t i = 0;
    for (; i + WIDTH <= size; i += WIDTH)
        *(Doubles *)(out + i) += factor * widen_f64(a + i);
    for (; i < size; i++)
        out[i] += factor * a[i];
}

/* Substitution is serial along a row, so each lane takes a row of its own. */
static void solve_block(const double *lower, double *rows, ptrdiff_t count, ptrdiff_t stride)
{
    double inverse[SIMD_BLOCK];
    for (int j = 0; j < SIMD_BLOCK; j++)
        inverse[j] = 1 / lower[j * stride + j];
    for (ptrdiff_t first = 0; first < count; first += WIDTH, rows += WIDTH * stride) {
        ptrdiff_t lanes = count - first < WIDTH ? count - first : WIDTH;
        Doubles column[SIMD_BLOCK] = {{0}};
        for (ptrdiff_t i = 0; i < lanes; i++)
            for (int j = 0; j < SIMD_BLOCK; j++)
                column[j][i] = rows[i * stride + j];
        for (int j = 0; j < SIMD_BLOCK; j++) {
            Doubles rest = column[j];
            for (int l = 0; l < j; l++)
                rest -= lower[j * stride + l] * column[l];
            column[j] = rest * inverse[j];
        }
        for (ptrdiff_t i = 0; i < lanes; i++)
            for (int j = 0; j < SIMD_BLOCK; j++)
                rows[i * stride + j] = column[j][i];
    }
}

#define DENSE_LOOPS(t)                                                                             \
    dots_##t, combine_##t, dots_many_##t, narrow_##t, squares_##t, differ_##t, load_##t

const Simd SIMD_TABLE = {
    SIMD_NAME,
    {DENSE_LOOPS(f32), products_f32},
    {DENSE_LOOPS(f64), products_f64},
    {DENSE_LOOPS(i8), NULL},
    {DENSE_LOOPS(u8), NULL},
    dot,
    axpy,
    solve_block,
    wide_combine,
    wide_dots,
    wide_dots_many,
    segments_combine,
    segments_dots,
    weigh,
    segment_panel,
    exp_array,
    log1p_array,
};
