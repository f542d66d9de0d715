/* Double-precision loops over packed sparse columns. */

#define INLINE static inline __attribute__((always_inline))
/* Compiles the call once for each way of storing values. */
#define FOR_VALUES(function, s, ...)                                                               \
    (!(s).rounded       ? function(s, ONES, __VA_ARGS__)                                           \
     : values == FLOATS ? function(s, FLOATS, __VA_ARGS__)                                         \
                        : function(s, DOUBLES, __VA_ARGS__))

INLINE double value_at(Segment s, int stored, ptrdiff_t i)
{
    return stored == ONES     ? 1
           : stored == FLOATS ? ((const float *)s.exact)[i]
                              : ((const double *)s.exact)[i];
}

INLINE void wide_add(Segment s, int stored, double factor, double *restrict u)
{
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < s.size; i++)
        u[s.rows[i]] += factor * value_at(s, stored, i);
}

INLINE double wide_dot(Segment s, int stored, const double *u)
{
    typedef double Two __attribute__((vector_size(16)));
    Two sums[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + 8 <= s.size; i += 8)
#pragma GCC unroll 4
        for (int l = 0; l < 4; l++) {
            ptrdiff_t at = i + 2 * l;
            Two values = {value_at(s, stored, at), value_at(s, stored, at + 1)};
            sums[l] += (Two){u[s.rows[at]], u[s.rows[at + 1]]} * values;
        }
    Two pair = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double sum = 0;
    for (; i < s.size; i++)
        sum += u[s.rows[i]] * value_at(s, stored, i);
    return sum + (pair[0] + pair[1]);
}

INLINE void look_ahead(const Segment *segments, const int64_t *chosen, ptrdiff_t left)
{
    if (left > 3 * AHEAD)
        __builtin_prefetch(segments + chosen[3 * AHEAD]);
    if (left > AHEAD)
        fetch(segments[chosen[AHEAD]], segments[chosen[AHEAD]].exact);
}

static void wide_combine(const Segment *segments, const int64_t *chosen, ptrdiff_t count,
                          int values, const double *v, double *u)
{
    for (ptrdiff_t j = 0; j < count; j++) {
        look_ahead(segments, chosen + j, count - j);
        if (v[j] != 0)
            FOR_VALUES(wide_add, segments[chosen[j]], v[j], u);
    }
}

static void wide_dots(const Segment *segments, const int64_t *chosen, ptrdiff_t count, int values,
                       const double *u, double *out)
{
    for (ptrdiff_t j = 0; j < count; j++) {
        look_ahead(segments, chosen + j, count - j);
        out[j] += FOR_VALUES(wide_dot, segments[chosen[j]], u);
    }
}

INLINE void wide_lanes(Segment s, int stored, int groups, const double *u, ptrdiff_t padded,
                        double *out)
{
    Doubles sums[3 * SIMD_LANES / WIDTH] = {{0}};
    for (ptrdiff_t i = 0; i < s.size; i++)
#pragma GCC unroll 12
        for (int v = 0; v < groups * SIMD_LANES / WIDTH; v++)
            sums[v] += value_at(s, stored, i) * widen_f64(u + s.rows[i] * padded + v * WIDTH);
#pragma GCC unroll 12
    for (int v = 0; v < groups * SIMD_LANES / WIDTH; v++)
        *(Doubles *)(out + v * WIDTH) = sums[v];
}

static void wide_dots_many(const Segment *segments, const int64_t *chosen, ptrdiff_t count,
                            int values, const double *u, ptrdiff_t many, ptrdiff_t padded,
                            double *out)
{
    double sums[3 * SIMD_LANES];
    for (ptrdiff_t c = 0; c < many; c += 3 * SIMD_LANES)
        for (ptrdiff_t j = 0; j < count; j++) {
            if (padded - c == SIMD_LANES)
                FOR_VALUES(wide_lanes, segments[chosen[j]], 1, u + c, padded, sums);
            else if (padded - c == 2 * SIMD_LANES)
                FOR_VALUES(wide_lanes, segments[chosen[j]], 2, u + c, padded, sums);
            else
                FOR_VALUES(wide_lanes, segments[chosen[j]], 3, u + c, padded, sums);
            for (ptrdiff_t l = 0; l < 3 * SIMD_LANES && c + l < many; l++)
                out[j * many + c + l] += sums[l];
        }
}
