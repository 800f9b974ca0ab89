#include "api/common/transport/message.h"

#include "api/common/base/buffer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void message_fini(struct message *message)
{
    for (size_t i = 0; i < message->count; i++) {
        zmq_msg_close(&message->frames[i]);
    }
    free(message->frames);
    *message = (struct message){0};
}

struct slice message_frame(const struct message *message, size_t index)
{
    return slice_of(zmq_msg_data(&message->frames[index]), zmq_msg_size(&message->frames[index]));
}

/* A zmq_msg_t holds no pointer into itself, so the array may move. */
void message_reserve(struct message *message, size_t frames)
{
    message->frames = memory_reserve(message->frames, &message->capacity, message->count + frames,
                                     sizeof *message->frames);
}

static zmq_msg_t *next_frame(struct message *message, size_t len)
{
    if (message->count == message->capacity) {
        message_reserve(message, 1);
    }
    message->size += sizeof *message->frames + len;
    return &message->frames[message->count++];
}

void message_add(struct message *message, struct slice bytes)
{
    zmq_msg_t *frame = next_frame(message, bytes.len);
    if (zmq_msg_init_size(frame, bytes.len) != 0) {
        memory_exhausted();
    }
    if (bytes.len > 0) {
        memcpy(zmq_msg_data(frame), bytes.data, bytes.len);
    }
}

void message_add_u64(struct message *message, uint64_t number)
{
    message_add(message, slice_of(&number, sizeof number));
}

void message_add_text(struct message *message, const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    message_add(message, slice_of_text(text));
}

void message_add_error(struct message *message, const struct error *error)
{
    struct buffer frame = {0};
    buffer_printf(&frame, "%s%c%s%c", error->message, '\0', error_kind_word(error->kind), '\0');
    message_add(message, buffer_slice(&frame));
    buffer_fini(&frame);
}

void message_add_string(struct message *message, const char *text)
{
    message_add(message, slice_of(text, strlen(text) + 1));
}

void message_add_field(struct message *message, const char *name, struct slice value)
{
    if (value.len > 0) {
        message_add(message, slice_of_text(name));
        message_add(message, value);
    }
}

void message_add_number(struct message *message, const char *name, int64_t value)
{
    message_add(message, slice_of_text(name));
    message_add_text(message, "%" PRId64, value);
}

void message_add_all(struct message *message, const struct slice_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        message_add(message, list->items[i]);
    }
}

void message_add_records(struct message *message, const struct chunk *chunk, bool keys_only)
{
    message_reserve(message, (size_t)chunk->count * (keys_only ? 1 : 2));
    for (size_t i = 0; i < chunk->count; i++) {
        message_add(message, chunk_key(chunk, i));
        if (!keys_only) {
            message_add(message, chunk_value(chunk, i));
        }
    }
}

void message_add_borrowed(struct message *message, struct slice bytes,
                          void (*release)(void *bytes, void *owner), void *owner)
{
    if (zmq_msg_init_data(next_frame(message, bytes.len), (void *)bytes.data, bytes.len, release,
                          owner) != 0) {
        memory_exhausted();
    }
}

void message_adopt(struct message *message, zmq_msg_t *frame)
{
    zmq_msg_t *own = next_frame(message, zmq_msg_size(frame));
    zmq_msg_init(own);
    zmq_msg_move(own, frame);
}

void message_drop_front(struct message *message, size_t count)
{
    /* A message without frames has no array to move within. */
    if (count == 0) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        message->size -= sizeof *message->frames + zmq_msg_size(&message->frames[i]);
        zmq_msg_close(&message->frames[i]);
    }
    message->count -= count;
    memmove(message->frames, message->frames + count, message->count * sizeof *message->frames);
}

void message_send_rest(struct message *message, void *socket)
{
    for (size_t i = 0; i < message->count; i++) {
        zmq_msg_send(&message->frames[i], socket,
                     ZMQ_DONTWAIT | (i + 1 < message->count ? ZMQ_SNDMORE : 0));
    }
}

bool message_send_copy(const struct message *message, void *socket)
{
    bool sent = true;
    for (size_t i = 0; sent && i < message->count; i++) {
        zmq_msg_t copy;
        zmq_msg_init(&copy);
        zmq_msg_copy(&copy, &message->frames[i]);
        int flags = ZMQ_DONTWAIT | (i + 1 < message->count ? ZMQ_SNDMORE : 0);
        while (!(sent = zmq_msg_send(&copy, socket, flags) >= 0) && errno == EINTR) {
        }
        zmq_msg_close(&copy);
    }
    return sent;
}

bool message_receive(struct message *message, void *socket, int flags)
{
    message_fini(message);
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    bool more = true;
    while (more) {
        if (zmq_msg_recv(&frame, socket, flags) >= 0) {
            more = zmq_msg_more(&frame);
            message_adopt(message, &frame);
        } else if (errno != EINTR) {
            message_fini(message);
            break;
        }
    }
    return !more;
}

bool socket_set(void *socket, int option, int value)
{
    return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}
