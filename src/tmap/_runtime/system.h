/* What differs between POSIX and Windows. system.c keeps their headers out of Cython's code. */
#ifndef TMAP_SYSTEM_H
#define TMAP_SYSTEM_H

#include <stddef.h>

/* From a clock that never goes back. */
double seconds_now(void);

size_t default_stack_size(void);

/* Takes address space as a thread's stack would. NULL if there is none. */
void *map_stack(size_t size);
void unmap_stack(void *stack, size_t size);

/* One lock for the whole process. */
void lock_thread_starts(void);
void unlock_thread_starts(void);

void call_in_forked_child(void (*function)(void));

#endif
