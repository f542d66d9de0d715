#include "system.h"

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

static SRWLOCK starting = SRWLOCK_INIT;

double seconds_now(void)
{
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    return (double)ticks.QuadPart / frequency.QuadPart;
}

size_t default_stack_size(void) { return 4 << 20; /* libomp's own choice */ }

void *map_stack(size_t size) { return VirtualAlloc(NULL, size, MEM_RESERVE, PAGE_READWRITE); }
void unmap_stack(void *stack, size_t size) { VirtualFree(stack, 0, MEM_RELEASE); }

void lock_thread_starts(void) { AcquireSRWLockExclusive(&starting); }
void unlock_thread_starts(void) { ReleaseSRWLockExclusive(&starting); }

void call_in_forked_child(void (*function)(void)) { /* Windows has no fork. */ }

#else
#include <pthread.h>
#include <sys/mman.h>
#include <time.h>

static pthread_mutex_t starting = PTHREAD_MUTEX_INITIALIZER;

double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

size_t default_stack_size(void)
{
    size_t size = 0;
    pthread_attr_t defaults;
    if (pthread_attr_init(&defaults) == 0) {
        pthread_attr_getstacksize(&defaults, &size);
        pthread_attr_destroy(&defaults);
    }
    return size;
}

void *map_stack(size_t size)
{
    void *stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    return stack == MAP_FAILED ? NULL : stack;
}

void unmap_stack(void *stack, size_t size) { munmap(stack, size); }

void lock_thread_starts(void) { pthread_mutex_lock(&starting); }
void unlock_thread_starts(void) { pthread_mutex_unlock(&starting); }

void call_in_forked_child(void (*function)(void)) { pthread_atfork(NULL, NULL, function); }
#endif
