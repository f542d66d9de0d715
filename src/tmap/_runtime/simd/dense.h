/* The DenseLoops of simd.h for vectors of REAL. Included once for each type. */

/* A load that also asks for what comes later: the hardware's prefetcher stops at each page. */
static inline Doubles TYPED(stream)(const REAL *p)
{
    if (sizeof(REAL) > 1) /* bytes take longer to widen than to arrive */
        __builtin_prefetch((const void *)((uintptr_t)p + 1024));
    return TYPED(widen)(p);
}

/* Vectors go four at a time, which shares the traffic on u and keeps four memory streams busy.
 * The four lie a quarter of the list apart, so that each stream runs on into its next vector. */
static void TYPED(dots)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start,
                        ptrdiff_t size, const double *u, double *out, double *const *moments)
{
    ptrdiff_t whole = size - size % WIDTH, apart = (count + 3) / 4;
    for (ptrdiff_t j = 0; j < apart; j++) {
        const REAL *a[4];
        Doubles products[4] = {{0}}, sums[4] = {{0}}, squares[4] = {{0}};
        for (int l = 0; l < 4; l++)
            a[l] = (const REAL *)vectors[j + l * apart < count ? j + l * apart : j] + start;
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
            ptrdiff_t k = j + l * apart;
            if (k >= count)
                break;
            double product = total_f64(products[l]);
            for (ptrdiff_t i = whole; i < size; i++)
                product += a[l][i] * u[i];
            out[k] = product;
            if (!moments)
                continue;
            moments[0][k] += total_f64(sums[l]);
            moments[1][k] += total_f64(squares[l]);
            for (ptrdiff_t i = whole; i < size; i++) {
                moments[0][k] += a[l][i];
                moments[1][k] += (double)a[l][i] * a[l][i];
            }
        }
    }
}

static void TYPED(combine)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start,
                           ptrdiff_t size, const double *factors, int skip_zeros, double *out,
                           double *const *moments)
{
    double *sums = moments ? moments[0] : NULL, *squares = moments ? moments[1] : NULL;
    for (size_t turn = 0, apart = (count + 3) / 4; turn < 4 * apart;) {
        const REAL *a[4];
        double f[4] = {0};
        int found = 0;
        for (; turn < 4 * apart && found < 4; turn++) {
            ptrdiff_t j = turn / 4 + turn % 4 * apart;
            if (j < count && (factors[j] != 0 || !skip_zeros)) {
                a[found] = (const REAL *)vectors[j] + start;
                f[found++] = factors[j];
            }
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

/* Four vectors meet MANY others at once, in as many sums as the registers hold. */
#define MANY (BYTES == 64 ? 5 : 2)

static void TYPED(dots_many)(const void *const *vectors, ptrdiff_t count, ptrdiff_t start,
                             ptrdiff_t size, const double *u, ptrdiff_t many, ptrdiff_t stride,
                             double *out)
{
    ptrdiff_t whole = size - size % WIDTH;
    for (ptrdiff_t j = 0; j < count; j += 4)
        for (ptrdiff_t c = 0; c < many; c += MANY) {
            /* Past an edge the tile repeats its first vector, and the sums are dropped. */
            const REAL *a[4];
            const double *b[MANY];
            Doubles sums[4][MANY];
            for (int l = 0; l < 4; l++)
                a[l] = (const REAL *)vectors[j + l < count ? j + l : j] + start;
            for (int q = 0; q < MANY; q++)
                b[q] = u + (c + q < many ? c + q : c) * stride;
#pragma GCC unroll 20
            for (int s = 0; s < 4 * MANY; s++)
                sums[s / MANY][s % MANY] = (Doubles){0};
            for (ptrdiff_t i = 0; i < whole; i += WIDTH)
#pragma GCC unroll 4
                for (int l = 0; l < 4; l++) {
                    Doubles values = TYPED(stream)(a[l] + i);
#pragma GCC unroll 5
                    for (int q = 0; q < MANY; q++)
                        sums[l][q] += values * widen_f64(b[q] + i);
                }
            double totals[4][MANY];
#pragma GCC unroll 20
            for (int s = 0; s < 4 * MANY; s++)
                totals[s / MANY][s % MANY] = total_f64(sums[s / MANY][s % MANY]);
            for (int l = 0; l < 4 && j + l < count; l++)
                for (int q = 0; q < MANY && c + q < many; q++) {
                    for (ptrdiff_t i = whole; i < size; i++)
                        totals[l][q] += a[l][i] * b[q][i];
                    out[(j + l) * many + c + q] += totals[l][q];
                }
        }
}

static int TYPED(narrow)(const void *vector, ptrdiff_t size, int least, uint8_t *restrict out)
{
    const REAL *a = vector;
    int64_t wrong = 0;
    for (ptrdiff_t i = 0; i < size; i++) {
        double value = a[i];
        int32_t rounded = value >= least && value <= least + 255 ? value : 0;
        wrong |= value != rounded;
        out[i] = rounded;
    }
    return !wrong;
}
