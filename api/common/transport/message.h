/* The frames of one ZeroMQ message. A zeroed message is empty. */
#pragma once

#include <zmq.h>

#include "api/common/base/error.h"
#include "api/common/records/chunk.h"

struct message {
    zmq_msg_t *frames;
    size_t count;
    size_t capacity;
    /* Its memory: the frames' bytes and a zmq_msg_t for each. */
    size_t size;
};

void message_fini(struct message *message);

/* Valid until the message changes. */
struct slice message_frame(const struct message *message, size_t index);

void message_reserve(struct message *message, size_t frames);
void message_add(struct message *message, struct slice bytes);
void message_add_u64(struct message *message, uint64_t number);
__attribute__((format(printf, 2, 3))) void message_add_text(struct message *message,
                                                            const char *format, ...);
/* With its NUL, as the protocol wants error messages. */
void message_add_string(struct message *message, const char *text);
/* One frame: the message and the word of its code, each with a NUL after it. */
void message_add_error(struct message *message, const struct error *error);
/* A name frame and a value frame of text. An empty value adds neither. */
void message_add_field(struct message *message, const char *name, struct slice value);
void message_add_number(struct message *message, const char *name, int64_t value);
void message_add_all(struct message *message, const struct slice_list *list);
/* A frame for each key, followed by one for its value unless `keys_only`. */
void message_add_records(struct message *message, const struct chunk *chunk, bool keys_only);
/* Without copying. `release`, unless NULL, is called from any thread once the frame is done with.
 */
void message_add_borrowed(struct message *message, struct slice bytes,
                          void (*release)(void *bytes, void *owner), void *owner);
/* Takes a frame that was received. */
void message_adopt(struct message *message, zmq_msg_t *frame);
void message_drop_front(struct message *message, size_t count);

/* Sends the frames as the rest of a message whose first frame the socket has accepted. */
void message_send_rest(struct message *message, void *socket);
/* Sends it and keeps it. False if the socket does not take it at once. */
bool message_send_copy(const struct message *message, void *socket);
/* Replaces the message with the socket's next one. `flags` are zmq_msg_recv's. */
bool message_receive(struct message *message, void *socket, int flags);

/* zmq_setsockopt for an int. */
bool socket_set(void *socket, int option, int value);
