/*
 * What one client has not read yet: the replies that wait in the daemon, and the size of those that
 * libzmq has taken but not written out. Its connection's lock guards it.
 */
#pragma once

#include "jobd/net/reply.h"

/* They are limited apart, so that pushed chunks never keep their acknowledgements from running. */
enum traffic {
    TRAFFIC_RESPONSES,
    TRAFFIC_PUSHED,
    TRAFFIC_KINDS
};

struct outbox {
    struct reply *first;
    struct reply **end;
    size_t waiting[TRAFFIC_KINDS];
    size_t in_flight[TRAFFIC_KINDS];
    /* When the client last took something, or else when it was given something to take. */
    int64_t last_read_ms;
};

void outbox_init(struct outbox *outbox);
void outbox_fini(struct outbox *outbox);

enum traffic outbox_traffic_of(const struct reply *reply);
/* Takes the reply. */
void outbox_add(struct outbox *outbox, struct reply *reply);
/* Frees the first reply, which had this size before it was sent. */
void outbox_remove_first(struct outbox *outbox, size_t size);
/* libzmq is done with a reply that was counted in `in_flight`. */
void outbox_note_written(struct outbox *outbox, enum traffic traffic, size_t size);

bool outbox_is_empty(const struct outbox *outbox);
/* Whether one more, of any size, may be made. `limit` is on the responses that are unread. */
bool outbox_has_room_for_response(const struct outbox *outbox, size_t limit);
bool outbox_has_room_for_chunk(const struct outbox *outbox);
