/* The one place that knows whether OpenMP is there. */
#include <stdlib.h>
#include <time.h>

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
static int openmp_threads(void) { return omp_get_max_threads(); }
#else
#define HAS_OPENMP 0
static int openmp_threads(void) { return 1; }
#endif

/* OpenMP ends the process if it cannot map a new thread's stack, so look for the room first. */
static int room_for_threads(int count)
{
    static _Thread_local int started = 1;
    if (count > started) {
        void *volatile stacks = malloc((size_t)(count + 1) * (16 << 20));
        if (!stacks)
            return 0;
        free(stacks);
        started = count;
    }
    return 1;
}

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}
