/* Keeps threads that work for long out of the way of requests. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Gives the calling thread a long time slice, and adds to its niceness. A request that wakes up
 * takes the processor from such a thread at once (from Linux 6.12). The idle class would do that
 * too, but would starve the thread on a busy machine. Child processes inherit all this.
 */
void priority_give_way(int niceness);

#ifdef __cplusplus
}
#endif
