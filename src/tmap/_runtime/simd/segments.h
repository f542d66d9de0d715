/* Single-precision loops over packed sparse columns. They avoid the gather and scatter
 * instructions, which the microcode fix for Downfall made slower than plain loads. */

/* A float sum is moved into a double after this many vector additions, to bound its error. */
enum { RUN = 64 };

/* A working set's segments lie far apart, and most are too short for the hardware's prefetcher. */
enum { AHEAD = 4 };

static inline void fetch(Segment s, const void *values)
{
    for (int line = 0; line < 2; line++)
        __builtin_prefetch((const void *)((uintptr_t)s.rows + 64 * line));
    for (int line = 0; s.rounded && line < 4; line++)
        __builtin_prefetch((const void *)((uintptr_t)values + 64 * line));
}

static inline void scatter_add(Segment s, float factor, float *restrict u)
{
    if (s.rounded)
#pragma GCC unroll 4
        for (ptrdiff_t i = 0; i < s.size; i++)
            u[s.rows[i]] += factor * s.rounded[i];
    else
#pragma GCC unroll 4
        for (ptrdiff_t i = 0; i < s.size; i++)
            u[s.rows[i]] += factor;
}

static inline void gather_sums(Segment s, const float *u, double *sum, double *squares)
{
    typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
    ptrdiff_t i = 0;
    while (i + 4 <= s.size) {
        Four first = {0}, second = {0};
        for (int run = 0; run < RUN && i + 4 <= s.size; run++, i += 4) {
            const uint16_t *r = s.rows + i;
            Four values = s.rounded ? *(const Four *)(s.rounded + i) : (Four){1, 1, 1, 1};
            Four terms = (Four){u[r[0]], u[r[1]], u[r[2]], u[r[3]]} * values;
            first += terms;
            second += terms * values;
        }
        *sum += (first[0] + first[1]) + (first[2] + first[3]);
        if (squares)
            *squares += (second[0] + second[1]) + (second[2] + second[3]);
    }
    for (; i < s.size; i++) {
        double value = s.rounded ? s.rounded[i] : 1;
        *sum += value * u[s.rows[i]];
        if (squares)
            *squares += value * value * u[s.rows[i]];
    }
}

static void segments_combine(const Segment *segments, ptrdiff_t count, const double *v,
                             double scale, float *u)
{
    for (ptrdiff_t j = 0; j < count; j++) {
        if (j + AHEAD < count && v[j + AHEAD] != 0)
            fetch(segments[j + AHEAD], segments[j + AHEAD].rounded);
        if (v[j] != 0)
            scatter_add(segments[j], scale * v[j], u);
    }
}

static void segments_dots(const Segment *segments, ptrdiff_t count, const float *u, double *out,
                          double *squares)
{
    for (ptrdiff_t j = 0; j < count; j++) {
        if (j + AHEAD < count)
            fetch(segments[j + AHEAD], segments[j + AHEAD].rounded);
        if (squares)
            gather_sums(segments[j], u, out + j, squares + j);
        else
            gather_sums(segments[j], u, out + j, NULL);
    }
}

static void weigh(const float *w, const float *u, ptrdiff_t size, float *out, double *sums)
{
    for (ptrdiff_t i = 0; i < size;) {
        Floats first = {0}, second = {0};
        for (int run = 0; run < RUN && i < size; run++, i += 2 * WIDTH) {
            Floats values = *(const Floats *)(u + i), terms = *(const Floats *)(w + i) * values;
            *(Floats *)(out + i) = terms;
            first += terms;
            second += terms * values;
        }
        sums[0] += total_f32(first);
        sums[1] += total_f32(second);
    }
}

static void segment_panel(const Segment *s, const float *panel, double *out)
{
    enum { LANES = 2 * WIDTH, VECTORS = SIMD_PANEL / LANES };
    for (ptrdiff_t i = 0; i < s->size;) {
        Floats sums[VECTORS] = {{0}};
        for (int run = 0; run < RUN && i < s->size; run++, i++) {
            const Floats *row = (const Floats *)(panel + (ptrdiff_t)s->rows[i] * SIMD_PANEL);
            float value = s->rounded ? s->rounded[i] : 1;
            for (int v = 0; v < VECTORS; v++)
                sums[v] += value * row[v];
        }
        for (int l = 0; l < SIMD_PANEL; l += WIDTH)
            *(Doubles *)(out + l) += widen_f32((const float *)sums + l);
    }
}
