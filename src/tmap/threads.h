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

/* On a busy machine a team's threads may share one core, where each barrier spins away a whole
 * time slice and a solve takes a hundred times too long. So an empty barrier is timed now and
 * then, and after two slow ones the work stays on the calling thread for a while. */
static int threads_are_prompt(int count)
{
    static _Thread_local double next_probe, serial_until;
    static _Thread_local int slow_probes;
    double start = seconds_now();
    if (start < next_probe)
        return start >= serial_until;
#ifdef _OPENMP
#pragma omp parallel num_threads(count)
    {
#pragma omp barrier
    }
#endif
    double end = seconds_now(), delay = end - start;
    slow_probes = delay < 1.5e-3 ? 0 : slow_probes < 2 ? slow_probes + 1 : 2;
    serial_until = slow_probes == 2 ? end + (delay < 0.01 ? 30 * delay : 0.3) : 0;
    next_probe = slow_probes == 2 ? serial_until : end + 1e-3;
    return slow_probes < 2;
}
