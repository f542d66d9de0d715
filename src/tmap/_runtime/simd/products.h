/* The `products` loop of simd.h for vectors of REAL. Included once for each precision. */

/* A tile of sums that fills the vector registers: 32 of them with AVX-512, 16 without. */
#define TILE_A (BYTES == 64 ? 6 : 3)
#define TILE_B 4

static void TYPED(products)(const void *a, ptrdiff_t a_rows, const void *b, ptrdiff_t b_rows,
                            ptrdiff_t stride, ptrdiff_t size, double sign, double *out,
                            ptrdiff_t out_stride)
{
    typedef TYPED(Vector) Vector;
    for (ptrdiff_t i = 0; i < a_rows; i += TILE_A)
        for (ptrdiff_t j = 0; j < b_rows; j += TILE_B) {
            /* Past an edge the tile repeats its first row, and the sums are dropped. */
            const REAL *left[TILE_A], *right[TILE_B];
            Vector sums[TILE_A][TILE_B];
            for (int p = 0; p < TILE_A; p++)
                left[p] = (const REAL *)a + (i + p < a_rows ? i + p : i) * stride;
            for (int q = 0; q < TILE_B; q++)
                right[q] = (const REAL *)b + (j + q < b_rows ? j + q : j) * stride;
#pragma GCC unroll 24
            for (int s = 0; s < TILE_A * TILE_B; s++)
                sums[s / TILE_B][s % TILE_B] = (Vector){0};
            for (ptrdiff_t r = 0; r < size; r += BYTES / sizeof(REAL))
#pragma GCC unroll 24
                for (int s = 0; s < TILE_A * TILE_B; s++)
                    sums[s / TILE_B][s % TILE_B] += *(const Vector *)(left[s / TILE_B] + r) *
                                                    *(const Vector *)(right[s % TILE_B] + r);
#pragma GCC unroll 24
            for (int s = 0; s < TILE_A * TILE_B; s++) {
                int p = s / TILE_B, q = s % TILE_B;
                if (i + p < a_rows && j + q < b_rows)
                    out[(i + p) * out_stride + j + q] += sign * TYPED(total)(sums[p][q]);
            }
        }
}
