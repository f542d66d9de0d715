/* Vector types as wide as the instruction set, readable at any element's address. */
#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX2__)
#define BYTES 32
#else
#define BYTES 16
#endif
#if BYTES > 16
#include <immintrin.h>
#endif

enum { WIDTH = BYTES / sizeof(double) };

typedef double Doubles __attribute__((vector_size(BYTES), aligned(8), may_alias));
typedef int64_t Integers __attribute__((vector_size(BYTES), aligned(8)));
typedef uint64_t Bits __attribute__((vector_size(BYTES), aligned(8)));
typedef float Floats __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef float HalfFloats __attribute__((vector_size(BYTES / 2), aligned(4), may_alias));
typedef Floats Vector_f32;
typedef Doubles Vector_f64;

static inline Doubles widen_f64(const double *p) { return *(const Doubles *)p; }

static inline Doubles widen_f32(const float *p)
{
#if BYTES == 64
    return _mm512_cvtps_pd(_mm256_loadu_ps(p));
#elif BYTES == 32
    return _mm256_cvtps_pd(_mm_loadu_ps(p));
#else
    return (Doubles){p[0], p[1]};
#endif
}

#if BYTES == 64
#define WIDEN_BYTES(p, type) _mm512_cvtepi64_pd(_mm512_cvt##type##_epi64(_mm_loadl_epi64(p)))
#elif BYTES == 32
#define WIDEN_BYTES(p, type) _mm256_cvtepi32_pd(_mm_cvt##type##_epi32(four_bytes(p)))
static inline __m128i four_bytes(const void *p)
{
    int32_t bytes;
    __builtin_memcpy(&bytes, p, sizeof bytes);
    return _mm_cvtsi32_si128(bytes);
}
#endif

#ifdef WIDEN_BYTES
static inline Doubles widen_i8(const int8_t *p) { return WIDEN_BYTES((const void *)p, epi8); }
static inline Doubles widen_u8(const uint8_t *p) { return WIDEN_BYTES((const void *)p, epu8); }
#else
static inline Doubles widen_i8(const int8_t *p) { return (Doubles){p[0], p[1]}; }
static inline Doubles widen_u8(const uint8_t *p) { return (Doubles){p[0], p[1]}; }
#endif

static inline double total_f64(Doubles v)
{
#if BYTES == 64
    return _mm512_reduce_add_pd(v);
#elif BYTES == 32
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

static inline double total_f32(Floats v)
{
#if BYTES == 64
    return _mm512_reduce_add_ps(v);
#else
    return total_f64(widen_f32((float *)&v) + widen_f32((float *)&v + WIDTH));
#endif
}

/* A bit for each lane, set also where one is NaN. */
static inline uint64_t unequal_lanes(Doubles a, Doubles b)
{
#if BYTES == 64
    return _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ);
#elif BYTES == 32
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NEQ_UQ));
#else
    return (a[0] != b[0]) | (a[1] != b[1]) << 1;
#endif
}
