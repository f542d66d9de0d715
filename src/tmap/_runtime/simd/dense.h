/* The DenseLoops of simd.h for vectors of REAL. Included once for each precision. */

/* A load that also asks for what comes later: the hardware's prefetcher stops at each page. */
static inline Doubles TYPED(stream)(const REAL *p)
{
    __builtin_prefetch((const void *)((uintptr_t)p + 1024));
    return TYPED(widen)(p);
}

/* Vectors go four at a time, which shares the traffic on u and keeps four memory streams busy. */
static void TYPED(dots)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start,
                        ptrdiff_t size, const double *u, double *out, double *const *moments)
{
    ptrdiff_t whole = size - size % WIDTH;
    for (ptrdiff_t j = 0; j < count; j += 4) {
        const REAL *a[4];
        Doubles products[4] = {{0}}, sums[4] = {{0}}, squares[4] = {{0}};
        for (int l = 0; l < 4; l++)
            a[l] = (const REAL *)vectors[j + l < count ? j + l : j] + start;
        for (ptrdiff_t i = 0; !moments && i < whole; i += WIDTH)
            for (int l = 0; l < 4; l++)
                products[l] += TYPED(stream)(a[l] + i) * widen_f64(u + i);
        for (ptrdiff_t i = 0; moments && i < whole; i += WIDTH)
            for (int l = 0; l < 4; l++) {
                Doubles values = TYPED(stream)(a[l] + i);
                products[l] += values * widen_f64(u + i);
                sums[l] += values;
                squares[l] += values * values;
            }
#pragma GCC unroll 4
        for (int l = 0; l < 4; l++) {
            if (j + l >= count)
                break;
            double product = total_f64(products[l]);
            for (ptrdiff_t i = whole; i < size; i++)
                product += a[l][i] * u[i];
            out[j + l] = product;
            if (!moments)
                continue;
            moments[0][j + l] += total_f64(sums[l]);
            moments[1][j + l] += total_f64(squares[l]);
            for (ptrdiff_t i = whole; i < size; i++) {
                moments[0][j + l] += a[l][i];
                moments[1][j + l] += (double)a[l][i] * a[l][i];
            }
        }
    }
}

static void TYPED(combine)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start,
                           ptrdiff_t size, const double *factors, int skip_zeros, double *out,
                           double *const *moments)
{
    double *sums = moments ? moments[0] : NULL, *squares = moments ? moments[1] : NULL;
    for (ptrdiff_t j = 0; j < count;) {
        const REAL *a[4];
        double f[4] = {0};
        int found = 0;
        for (; j < count && found < 4; j++)
            if (factors[j] != 0 || !skip_zeros) {
                a[found] = (const REAL *)vectors[j] + start;
                f[found++] = factors[j];
            }
        if (!found)
            return;
        for (int l = found; l < 4; l++)
            a[l] = a[0];
        ptrdiff_t i = 0;
        for (; !moments && i + WIDTH <= size; i += WIDTH) {
            Doubles total = widen_f64(out + i);
            for (int l = 0; l < 4; l++)
                total += f[l] * TYPED(stream)(a[l] + i);
            *(Doubles *)(out + i) = total;
        }
        for (; moments && found == 4 && i + WIDTH <= size; i += WIDTH) {
            Doubles total = widen_f64(out + i), sum = {0}, square = {0};
            for (int l = 0; l < 4; l++) {
                Doubles values = TYPED(stream)(a[l] + i);
                total += f[l] * values;
                sum += values;
                square += values * values;
            }
            *(Doubles *)(out + i) = total;
            *(Doubles *)(sums + i) += sum;
            *(Doubles *)(squares + i) += square;
        }
        for (; i < size; i++)
            for (int l = 0; l < found; l++) {
                out[i] += f[l] * a[l][i];
                if (moments) {
                    sums[i] += a[l][i];
                    squares[i] += (double)a[l][i] * a[l][i];
                }
            }
    }
}

static double TYPED(squares)(const void *vector, ptrdiff_t size, double centre, const double *w)
{
    const REAL *a = vector;
    Doubles sums = {0};
    ptrdiff_t i = 0;
    for (; i + WIDTH <= size; i += WIDTH) {
        Doubles d = TYPED(widen)(a + i) - centre;
        sums += widen_f64(w + i) * d * d;
    }
    double sum = total_f64(sums);
    for (; i < size; i++)
        sum += w[i] * (a[i] - centre) * (a[i] - centre);
    return sum;
}

static ptrdiff_t TYPED(differ)(const void *vector, ptrdiff_t size, const double *shifts, int step,
                               int32_t *indices, double *values)
{
    const REAL *a = vector;
    ptrdiff_t count = 0;
    for (ptrdiff_t start = 0; start < size; start += 64) {
        ptrdiff_t i = start, end = start + 64 < size ? start + 64 : size;
        uint64_t found = 0;
        for (; i + WIDTH <= end; i += WIDTH) {
            Doubles shift = (Doubles){0} + *shifts;
            if (step)
                shift = widen_f64(shifts + i);
            found |= unequal_lanes(TYPED(widen)(a + i), shift) << (i - start);
        }
        for (; i < end; i++)
            found |= (uint64_t)(a[i] != shifts[i * step]) << (i - start);
        if (!indices)
            count += __builtin_popcountll(found);
        for (; indices && found; found &= found - 1) {
            indices[count] = i = start + __builtin_ctzll(found);
            values[count++] = a[i] - shifts[i * step];
        }
    }
    return count;
}

static void TYPED(load)(const void *vector, ptrdiff_t size, double centre, const double *scale,
                        int single, void *out)
{
    const REAL *a = vector;
    if (single)
        for (ptrdiff_t i = 0; i < size; i++)
            ((float *)out)[i] = (a[i] - centre) * scale[i];
    else
        for (ptrdiff_t i = 0; i < size; i++)
            ((double *)out)[i] = (a[i] - centre) * scale[i];
}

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
