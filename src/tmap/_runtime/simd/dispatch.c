#include "simd.h"

extern const Simd simd_baseline, simd_avx2, simd_avx512;

const Simd *simd_supported(int rank)
{
#ifdef __x86_64__
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                 __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq");
    if (avx512 && rank-- == 0)
        return &simd_avx512;
    if (avx2 && rank-- == 0)
        return &simd_avx2;
#endif
    return rank == 0 ? &simd_baseline : NULL;
}
