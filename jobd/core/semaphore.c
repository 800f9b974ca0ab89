#include "jobd/core/semaphore.h"

#include "api/base/memory.h"

struct gate_ticket {
    struct gate_ticket *next;
};

void gate_init(struct gate *gate, size_t places)
{
    *gate = (struct gate){.free_places = places};
    pthread_mutex_init(&gate->lock, NULL);
    pthread_cond_init(&gate->changed, NULL);
}

static struct gate_ticket **link_to(struct gate *gate, const struct gate_ticket *ticket)
{
    struct gate_ticket **link = &gate->line;
    while (*link != ticket) {
        link = &(*link)->next;
    }
    return link;
}

bool gate_enter(struct gate *gate, const atomic_bool *stop)
{
    struct gate_ticket *ticket = memory_new(1, sizeof *ticket);
    pthread_mutex_lock(&gate->lock);
    *link_to(gate, NULL) = ticket;
    bool stopped;
    while (!(stopped = *stop) && (gate->line != ticket || gate->free_places == 0)) {
        pthread_cond_wait(&gate->changed, &gate->lock);
    }
    *link_to(gate, ticket) = ticket->next;
    gate->free_places -= !stopped;
    if (gate->free_places > 0) {
        pthread_cond_broadcast(&gate->changed);
    }
    pthread_mutex_unlock(&gate->lock);
    free(ticket);
    return !stopped;
}

void gate_leave(struct gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    gate->free_places++;
    pthread_cond_broadcast(&gate->changed);
    pthread_mutex_unlock(&gate->lock);
}

void gate_wake(struct gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    pthread_cond_broadcast(&gate->changed);
    pthread_mutex_unlock(&gate->lock);
}
