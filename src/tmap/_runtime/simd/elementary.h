/* exp, expm1 and log1p on whole vectors, to a few units in the last place. */
#include <string.h>

static const double LN2_HIGH = 0x1.62e42fee00000p-1, LN2_LOW = 0x1.a39ef35793c76p-33;
/* Adding this rounds to an integer, which is left in the low bits. */
static const double ROUNDER = 0x1.8p52;

static inline Doubles splat(double x) { return (Doubles){0} + x; }

static inline Doubles choose(Integers mask, Doubles yes, Doubles no)
{
    return (Doubles)((mask & (Integers)yes) | (~mask & (Integers)no));
}

static inline Doubles read_lanes(const double *x, ptrdiff_t lanes)
{
    if (lanes >= WIDTH)
        return widen_f64(x);
    Doubles v = {0};
    memcpy(&v, x, lanes * sizeof(double));
    return v;
}

static inline void write_lanes(double *out, Doubles v, ptrdiff_t lanes)
{
    if (lanes >= WIDTH)
        *(Doubles *)out = v;
    else
        memcpy(out, &v, lanes * sizeof(double));
}

/* x = k ln 2 + r with |r| <= ln 2 / 2, where thirteen Taylor terms give exp(r) - 1. */
static void exp_array(const double *x, ptrdiff_t size, double *full, double *less_one)
{
    static const double inverse_factorials[] = {
        1. / 6227020800, 1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320,
        1. / 5040,       1. / 720,       1. / 120,      1. / 24,      1. / 6,      1. / 2};
    for (ptrdiff_t i = 0; i < size; i += WIDTH) {
        Doubles v = read_lanes(x + i, size - i);
        Integers overflows = v > 709, underflows = v < -708;
        v = choose(overflows | underflows, splat(0), v);
        Doubles rounded = v * 1.4426950408889634 + ROUNDER, k = rounded - ROUNDER;
        Doubles r = v - k * LN2_HIGH - k * LN2_LOW, series = splat(inverse_factorials[0]);
        for (int term = 1; term < 12; term++)
            series = series * r + inverse_factorials[term];
        series = series * r * r + r;
        Doubles power = (Doubles)(((Bits)rounded + 1023) << 52);
        power = choose(underflows, splat(0), power);
        Doubles infinite = choose(overflows, splat(__builtin_inf()), splat(0));
        if (full)
            write_lanes(full + i, power * series + power + infinite, size - i);
        if (less_one)
            write_lanes(less_one + i, power * series + (power - 1) + infinite, size - i);
    }
}

/* 1 + x = 2^k (1 + f) with 1 + f near 1, and log(1 + f) = 2 atanh(f / (2 + f)). */
static void log1p_array(const double *x, ptrdiff_t size, double *out)
{
    for (ptrdiff_t i = 0; i < size; i += WIDTH) {
        Doubles v = read_lanes(x + i, size - i), sum = v + 1;
        Bits exponent = ((Bits)sum + ((Bits)splat(1) - (Bits)splat(0.7071067811865476))) >> 52;
        Doubles k = (Doubles)(exponent | (Bits)splat(ROUNDER)) - (ROUNDER + 1023);
        Doubles f = (Doubles)((Bits)sum - ((exponent - 1023) << 52)) - 1;
        f = choose(k == 0, v, f); /* x itself has the digits that 1 + x lost */
        Doubles s = f / (f + 2), square = s * s, series = splat(2. / 21);
        for (int odd = 19; odd > 1; odd -= 2)
            series = series * square + 2. / odd;
        Doubles small = s * square * series + k * LN2_LOW;
        write_lanes(out + i, k * LN2_HIGH + (2 * s + small), size - i);
    }
}
