/* Requests that do not wait for each other, with up to WINDOW under way. Each prints the seconds.
 */
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/transport/message.h"
#include "tests/bench/probe.h"

enum {
    KEY_SIZE = 8,
    VALUE_SIZE = 100,
};

static struct buffer read_whole(const char *path)
{
    struct buffer content = {0};
    struct error error;
    probe_require(files_read(path, &content, &error), error.message);
    return content;
}

/* A request on one key. Of the frames after the table, 'k' is the key, 'v' a value, '1' a limit
 * of 1. */
struct shape {
    const char *name;
    struct slice header;
    const char *frames;
    /* The size of the response's last frame. */
    size_t last_size;
};

static const struct shape shapes[] = {
    {"get", {"\x31\x01\x10", 3}, "k", VALUE_SIZE},
    {"put", {"\x31\x01\x20\x00", 4}, "kv", 4},
    {"scan", {"\x31\x01\x13\x00", 4}, "1k----", VALUE_SIZE},
    /* It expects the key to be missing. If that is not so, the value found comes last. */
    {"swap", {"\x31\x01\x25\x00\x01", 5}, "k-v", 1},
};

static void send_request(void *socket, const struct shape *shape, uint32_t table, const char *key)
{
    static const char value[VALUE_SIZE];
    const uint64_t one = 1;
    zmq_send(socket, shape->header.data, shape->header.len, ZMQ_SNDMORE);
    zmq_send(socket, &table, sizeof table, ZMQ_SNDMORE);
    for (const char *kind = shape->frames; *kind != '\0'; kind++) {
        struct slice frame = slice_of(value, *kind == 'v' ? VALUE_SIZE : 0);
        if (*kind == 'k') {
            frame = slice_of(key, KEY_SIZE);
        } else if (*kind == '1') {
            frame = slice_of(&one, sizeof one);
        }
        zmq_send(socket, frame.data, frame.len, kind[1] != '\0' ? ZMQ_SNDMORE : 0);
    }
}

/* ENDPOINT TABLE WINDOW KEYS SHAPE, where KEYS is a file of keys of KEY_SIZE. */
void probe_pipelined(char **arguments)
{
    void *socket = probe_dealer(arguments[0]);
    uint32_t table = (uint32_t)probe_number(arguments[1]);
    size_t window = probe_number(arguments[2]);
    struct buffer keys = read_whole(arguments[3]);
    const struct shape *shape = shapes;
    while (strcmp(shape->name, arguments[4]) != 0) {
        probe_require(++shape < shapes + COUNT_OF(shapes), "there is no such request");
    }
    size_t count = keys.len / KEY_SIZE;
    struct message response = {0};
    double start = probe_seconds();
    for (size_t answered = 0, sent = 0; answered < count; answered++) {
        for (; sent < MIN(count, answered + window); sent++) {
            send_request(socket, shape, table, keys.data + sent * KEY_SIZE);
        }
        probe_require(message_receive(&response, socket, 0) &&
                          message_frame(&response, 0).data[3] == 0 &&
                          message_frame(&response, response.count - 1).len == shape->last_size,
                      "a request failed");
    }
    printf("%f\n", probe_seconds() - start);
    message_fini(&response);
    buffer_fini(&keys);
}

/* ADDRESS:PORT COUNT WINDOW REQUESTS REPLIES: files of COUNT messages of one size. The replies must
 * match.
 */
void probe_pipelined_bytes(char **arguments)
{
    int fd = probe_connect(arguments[0]);
    size_t count = probe_number(arguments[1]);
    size_t window = probe_number(arguments[2]);
    struct buffer requests = read_whole(arguments[3]);
    struct buffer replies = read_whole(arguments[4]);
    probe_require(count > 0 && replies.len >= count, "there must be messages");
    double start = probe_seconds();
    for (size_t received = 0, sent = 0; received < replies.len;) {
        size_t due = MIN(count, received / (replies.len / count) + window) * (requests.len / count);
        probe_require(due == sent ||
                          write(fd, requests.data + sent, due - sent) == (ssize_t)(due - sent),
                      "cannot send");
        sent = due;
        static char input[256 * KIB];
        ssize_t size = read(fd, input, MIN(sizeof input, replies.len - received));
        probe_require(size > 0 && memcmp(input, replies.data + received, (size_t)size) == 0,
                      "the gateway gave an unexpected reply");
        received += (size_t)size;
    }
    printf("%f\n", probe_seconds() - start);
    buffer_fini(&requests);
    buffer_fini(&replies);
}
