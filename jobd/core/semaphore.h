/* Lets a fixed number of threads in at a time, first come first served. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

struct gate {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t free_places;
    struct gate_ticket *line;
};

void gate_init(struct gate *gate, size_t places);
/* False, without a place, if `stop` is set first. Whoever sets it calls gate_wake. */
bool gate_enter(struct gate *gate, const atomic_bool *stop);
void gate_leave(struct gate *gate);
void gate_wake(struct gate *gate);
