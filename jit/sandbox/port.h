/* The worker's end of the channel. If the daemon is gone, these end the process. */
#pragma once

#include "api/common/records/chunk.h"
#include "jit/protocol/messages.h"

extern volatile struct worker_status *port_status;

/* Changes with each record, value and callback. */
static inline uint64_t port_moment(void)
{
    return (uint64_t)port_status->beat << 32 | port_status->record;
}

/* Maps the status page. Before the sandbox closes. */
void port_open(void);
/* Comes before any order. */
struct worker_terms port_receive_terms(void);

/* The next order other than ORDER_WINDOW, which it carries out itself. */
enum message_type port_receive(struct buffer *payload);
/* Maps the file that came with the last order. `populates` has all its pages mapped at once. */
const char *port_map_received(size_t size, bool populates);
/* The chunk of the last ORDER_MAP or ORDER_REDUCE. */
struct chunk port_input(void);
const char *port_window(void);

/* The payload is the parts, end to end: six at most. */
void port_send(enum message_type type, const struct slice *parts, size_t count);

/* Fails the job. This is how everything in the worker reports an error. */
__attribute__((format(printf, 1, 2))) _Noreturn void port_fail(const char *format, ...);
/* The same, but in yak_map it only makes the record a bad one. The text starts with a verb. */
__attribute__((format(printf, 1, 2))) _Noreturn void port_fail_record(const char *format, ...);
