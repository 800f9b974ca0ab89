/* A request as it came off a socket. */
#pragma once

#include "jobd/net/reply.h"

enum call_refusal {
    CALL_ACCEPTED,
    CALL_TOO_LARGE,
    CALL_QUEUE_FULL
};

/* A call's place in renewals.c. `link` is the pointer that leads to the call. */
struct renewal {
    uint64_t apid;
    struct call *next;
    struct call **link;
};

struct call {
    struct call *next;
    struct renewal renewal;
    struct connections *connections;
    struct route route;
    /* The descriptor that it came in by, or -1. */
    int fd;
    /* From the header on. A refused call has only its header. */
    struct message message;
    enum call_refusal refusal;
    struct caller caller;
};

/* NULL if the socket has no message. Does not wait. */
struct call *call_receive(const struct sockets *sockets, enum listener listener, size_t max_size);
void call_free(struct call *call);
void call_refuse(struct call *call, enum call_refusal refusal);
/* For a call that will wait: makes it hold no more memory than call_size says. */
void call_compact(struct call *call);
/* The memory that it takes. */
size_t call_size(const struct call *call);
