#include "jobd/net/outbox.h"

#include "api/common/base/clock.h"

/* Enough to keep libzmq's queue filled; making replies further ahead gains nothing. */
#define MAX_WAITING_BYTES (4 * MIB)
#define MAX_PUSHED_BYTES (16 * MIB)

void outbox_init(struct outbox *outbox)
{
    *outbox = (struct outbox){.end = &outbox->first};
}

void outbox_fini(struct outbox *outbox)
{
    for (struct reply *reply = outbox->first, *next; reply != NULL; reply = next) {
        next = reply->next;
        reply_free(reply);
    }
}

enum traffic outbox_traffic_of(const struct reply *reply)
{
    bool is_chunk = reply->status == YAKJOB_CHUNK_MORE || reply->status == YAKJOB_CHUNK_PARTIAL;
    return reply->type == YAKJOB_PUSHED_CHUNK && is_chunk ? TRAFFIC_PUSHED : TRAFFIC_RESPONSES;
}

void outbox_add(struct outbox *outbox, struct reply *reply)
{
    if (outbox_is_empty(outbox)) {
        outbox->last_read_ms = clock_now_ms();
    }
    *outbox->end = reply;
    outbox->end = &reply->next;
    outbox->waiting[outbox_traffic_of(reply)] += reply_size(reply);
}

void outbox_remove_first(struct outbox *outbox, size_t size)
{
    struct reply *reply = outbox->first;
    outbox->first = reply->next;
    if (outbox->first == NULL) {
        outbox->end = &outbox->first;
    }
    outbox->waiting[outbox_traffic_of(reply)] -= size;
    outbox->last_read_ms = clock_now_ms();
    reply_free(reply);
}

void outbox_note_written(struct outbox *outbox, enum traffic traffic, size_t size)
{
    outbox->in_flight[traffic] -= size;
    outbox->last_read_ms = clock_now_ms();
}

bool outbox_is_empty(const struct outbox *outbox)
{
    return outbox->first == NULL && outbox->in_flight[TRAFFIC_RESPONSES] == 0 &&
           outbox->in_flight[TRAFFIC_PUSHED] == 0;
}

bool outbox_has_room_for_response(const struct outbox *outbox, size_t limit)
{
    size_t waiting = outbox->waiting[TRAFFIC_RESPONSES];
    return waiting < MAX_WAITING_BYTES &&
           waiting + outbox->in_flight[TRAFFIC_RESPONSES] < MAX(limit, MAX_WAITING_BYTES);
}

bool outbox_has_room_for_chunk(const struct outbox *outbox)
{
    return outbox->waiting[TRAFFIC_PUSHED] + outbox->in_flight[TRAFFIC_PUSHED] < MAX_PUSHED_BYTES;
}
