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
/* The same for another thread, by its ID. The niceness counts from the caller's. */
void priority_make_give_way(int thread, int niceness);

/* Long work is going on while any thread is between these two calls. */
void priority_begin_long_work(void);
void priority_end_long_work(void);

/*
 * For a thread that requests pass through, on each of them. It gets a short time slice beside long
 * work, and otherwise the usual one, with which streams are faster.
 */
void priority_serve(void);

/*
 * A request passes through several threads, and wakes some of them twice. Linux may find that such
 * a thread has had its share, and run a job's thread instead. That debt is paid in microseconds,
 * but Linux only chooses again at a wake-up or at its next tick, milliseconds later.
 *
 * So a thread that has passed a request on first sleeps for only this long: its waking makes Linux
 * choose again. Without long work it is 0, for no nap.
 */
long priority_nap_ns(void);

#ifdef __cplusplus
}
#endif
