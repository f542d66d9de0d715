/* The one place that knows whether OpenMP is there. Python.h comes first, for _GNU_SOURCE. */
#include <stdint.h>
#include <string.h>

#include "system.h"

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
static int openmp_threads(void)
{
    int wanted = omp_get_max_threads(), limit = omp_get_thread_limit();
    return wanted < limit ? wanted : limit;
}
#else
#define HAS_OPENMP 0
static int openmp_threads(void) { return 1; }
#endif

#if defined(_OPENMP) && defined(__linux__)
#include <link.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FOUND_FILE = 1, FOUND_OPENMP };

static int find_file_or_openmp(struct dl_phdr_info *library, size_t size, void *path)
{
    if (strcmp(library->dlpi_name, path) == 0)
        return FOUND_FILE;
    uintptr_t offset = (uintptr_t)omp_get_max_threads - library->dlpi_addr;
    for (int i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD && offset - segment->p_vaddr < segment->p_memsz)
            return FOUND_OPENMP;
    }
    return 0;
}

/* Of the copies of OpenMP that a process may hold, this is about the one that our calls reach. */
static int loaded_before_openmp(const char *path)
{
    return dl_iterate_phdr(find_file_or_openmp, (void *)path) == FOUND_FILE;
}

static void cores_of_places(int places, cpu_set_t *cores)
{
    CPU_ZERO(cores);
    for (int place = 0; place < places; place++) {
        int count = omp_get_place_num_procs(place), ids[count + 1];
        omp_get_place_proc_ids(place, ids);
        for (int i = 0; i < count; i++)
            CPU_SET(ids[i], cores);
    }
}

/* Under OMP_PROC_BIND libgomp lays out every team from the first place on, which suits only one
 * team. So the main thread's stays bound, and the others may run in any place. */
static void unbind_team(int count)
{
    int places = omp_get_proc_bind() == omp_proc_bind_false ? 0 : omp_get_num_places();
    if (places == 0 || syscall(SYS_gettid) == getpid())
        return;
    cpu_set_t first, all, own;
    cores_of_places(1, &first);
    cores_of_places(places, &all);
    /* The first place is what a thread inherits from the main one. Other cores were a choice. */
    if (sched_getaffinity(0, sizeof own, &own) != 0 || CPU_EQUAL(&own, &first))
        own = all;
    /* A thread is bound as it enters its first team, even a team of one, and never again. */
#pragma omp parallel num_threads(count)
    sched_setaffinity(0, sizeof all, omp_get_thread_num() == 0 ? &own : &all);
}
#else
static int loaded_before_openmp(const char *path) { return 1; }
static void unbind_team(int count) {}
#endif

static void unbind_caller(void)
{
    static _Thread_local int done;
    if (!done)
        unbind_team(1);
    done = 1;
}

static void meet(int count)
{
#ifdef _OPENMP
#pragma omp parallel num_threads(count)
    {
#pragma omp barrier
    }
#endif
}

/* Maps the stacks one by one, as the system will, and then a margin for all else. */
static int room_for_stacks(int count, size_t stack_size)
{
    size_t size = count > 0 ? stack_size : 32 << 20;
    void *room = map_stack(size);
    if (!room)
        return 0;
    int enough = count <= 0 || room_for_stacks(count - 1, stack_size);
    unmap_stack(room, size);
    return enough;
}

/* Gives the calling thread a team of `count`, if it can. OpenMP ends the process when it cannot map
 * a new thread's stack, so look for the room first, and let no other team take it meanwhile. */
static int start_team(int count, size_t stack_size)
{
    static _Thread_local int started = 1;
    if (count == started)
        return 1;
    lock_thread_starts();
    if (count < started || room_for_stacks(count - started, stack_size)) {
        meet(count);
        unbind_team(count);
        started = count;
    }
    unlock_thread_starts();
    return count == started;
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
    meet(count);
    double end = seconds_now(), delay = end - start;
    slow_probes = delay < 1.5e-3 ? 0 : slow_probes < 2 ? slow_probes + 1 : 2;
    serial_until = slow_probes == 2 ? end + (delay < 0.01 ? 30 * delay : 0.3) : 0;
    next_probe = slow_probes == 2 ? serial_until : end + 1e-3;
    return slow_probes < 2;
}
