/* The innermost loops, one table of them for each instruction set. None starts a thread. */
#ifndef TMAP_SIMD_H
#define TMAP_SIMD_H

#include <stddef.h>
#include <stdint.h>

enum {
    SIMD_BLOCK = 16, /* side of the triangle that solve_block takes */
    SIMD_PANEL = 32, /* floats in each row of the panel that segments_panel takes */
    SIMD_LANES = 8   /* doubles that the rows of interleaved vectors are padded to */
};

/* The entries of one sparse column that fall in one block of rows. */
typedef struct {
    const uint16_t *rows; /* distinct, counted from the block's first row */
    const float *rounded; /* NULL where every value is one */
    const void *exact;    /* the values as the user gave them */
    int64_t size;
} Segment;

/* The type of a segment's exact values. */
enum { DOUBLES, FLOATS, ONES };

/* Loops over dense vectors of one type. Sums are in double, except inside `products`. */
typedef struct {
    /* out[j] = vectors[j][start:start + size] . u. Unless `moments` is NULL, moments[0][j] gains
     * the sum of that stretch and moments[1][j] the sum of its squares. */
    void (*dots)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start, ptrdiff_t size,
                 const double *u, double *out, double *const *moments);
    /* out += sum of factors[j] * vectors[j][start:start + size]. Unless `moments` is NULL,
     * moments[0] gains the vectors and moments[1] their squares. Unless zero factors are skipped,
     * a NaN or an infinity in any vector reaches out. */
    void (*combine)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start, ptrdiff_t size,
                    const double *factors, int skip_zeros, double *out, double *const *moments);
    /* out[j * many + c] += vectors[j][start:start + size] . u[c * stride:][:size], for c < many */
    void (*dots_many)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start, ptrdiff_t size,
                      const double *u, ptrdiff_t many, ptrdiff_t stride, double *out);
    /* Copies the vector to bytes; returns whether it held only integers from least to least + 255 */
    int (*narrow)(const void *vector, ptrdiff_t size, int least, uint8_t *out);
    /* sum of w * (vector - centre)^2 */
    double (*squares)(const void *vector, ptrdiff_t size, double centre, const double *w);
    /* Counts the nonzeros of vector[i] - shifts[i * step], and lists them unless indices is NULL */
    ptrdiff_t (*differ)(const void *vector, ptrdiff_t size, const double *shifts, int step,
                        int32_t *indices, double *values);
    /* out = (vector - centre) * scale, as floats if `single` and as doubles if not */
    void (*load)(const void *vector, ptrdiff_t size, double centre, const double *scale,
                 int single, void *out);
    /* out[i, j] += sign * a[i, :size] . b[j, :size], over a whole number of cache lines.
     * Only floats and doubles have it. */
    void (*products)(const void *a, ptrdiff_t a_rows, const void *b, ptrdiff_t b_rows,
                     ptrdiff_t stride, ptrdiff_t size, double sign, double *out,
                     ptrdiff_t out_stride);
} DenseLoops;

typedef struct {
    const char *name;
    DenseLoops f32, f64, i8, u8;
    double (*dot)(const double *a, const double *b, ptrdiff_t size);
    void (*axpy)(double factor, const double *a, double *out, ptrdiff_t size);
    /* rows[i, :SIMD_BLOCK] <- rows[i, :SIMD_BLOCK] times the inverse transpose of `lower` */
    void (*solve_block)(const double *lower, double *rows, ptrdiff_t count, ptrdiff_t stride);

    /* These three take segments[chosen[j]] for j < count, whose exact `values` have this type.
     * u += sum of v[j] * segment j */
    void (*wide_combine)(const Segment *segments, const int64_t *chosen, ptrdiff_t count,
                         int values, const double *v, double *u);
    /* out[j] += segment j . u */
    void (*wide_dots)(const Segment *segments, const int64_t *chosen, ptrdiff_t count, int values,
                      const double *u, double *out);
    /* out[j * many + c] += segment j . vector c. Row i of the vectors is at u + i * padded. */
    void (*wide_dots_many)(const Segment *segments, const int64_t *chosen, ptrdiff_t count,
                           int values, const double *u, ptrdiff_t many, ptrdiff_t padded,
                           double *out);

    /* u += sum of scale * v[j] * segments[j], skipping zeros of v */
    void (*segments_combine)(const Segment *segments, ptrdiff_t count, const double *v,
                             double scale, float *u);
    /* out[j] += segments[j] . u, and squares[j] += segments[j]^2 . u unless squares is NULL */
    void (*segments_dots)(const Segment *segments, ptrdiff_t count, const float *u, double *out,
                          double *squares);
    /* out = w * u, sums[0] += w . u and sums[1] += w . u^2, where size is a multiple of 16 */
    void (*weigh)(const float *w, const float *u, ptrdiff_t size, float *out, double *sums);
    /* out[:SIMD_PANEL] += segment times a row-major panel */
    void (*segment_panel)(const Segment *segment, const float *panel, double *out);

    /* exp(x) and exp(x) - 1; infinite past 709, and either output may be NULL */
    void (*exp)(const double *x, ptrdiff_t size, double *full, double *less_one);
    /* log(1 + x) for finite x > -1 */
    void (*log1p)(const double *x, ptrdiff_t size, double *out);
} Simd;

/* The tables that this processor can run, best first; NULL past the last. */
const Simd *simd_supported(int rank);

#endif
