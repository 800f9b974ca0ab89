/* Requests that do not wait for each other, with up to WINDOW under way. Each prints the seconds.
 */
#include <unistd.h>

#include "api/base/files.h"
#include "api/transport/message.h"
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

/* ENDPOINT TABLE WINDOW KEYS, where the last is a file of keys of KEY_SIZE. */
static void pipeline_to_daemon(char **arguments, bool puts)
{
    static const char value[VALUE_SIZE];
    void *socket = probe_dealer(arguments[0]);
    uint32_t table = (uint32_t)probe_number(arguments[1]);
    size_t window = probe_number(arguments[2]);
    struct buffer keys = read_whole(arguments[3]);
    size_t count = keys.len / KEY_SIZE;
    double start = probe_seconds();
    for (size_t answered = 0, sent = 0; answered < count; answered++) {
        for (; sent < MIN(count, answered + window); sent++) {
            zmq_send(socket, puts ? "\x31\x01\x20\x00" : "\x31\x01\x10", 3 + puts, ZMQ_SNDMORE);
            zmq_send(socket, &table, sizeof table, ZMQ_SNDMORE);
            zmq_send(socket, keys.data + sent * KEY_SIZE, KEY_SIZE, puts ? ZMQ_SNDMORE : 0);
            if (puts) {
                zmq_send(socket, value, VALUE_SIZE, 0);
            }
        }
        char frame[VALUE_SIZE];
        probe_require(zmq_recv(socket, frame, sizeof frame, 0) == 4 && frame[3] == 0 &&
                          (puts || zmq_recv(socket, frame, sizeof frame, 0) == VALUE_SIZE),
                      "a request failed");
    }
    printf("%f\n", probe_seconds() - start);
    buffer_fini(&keys);
}

void probe_pipelined_gets(char **arguments)
{
    pipeline_to_daemon(arguments, false);
}

void probe_pipelined_puts(char **arguments)
{
    pipeline_to_daemon(arguments, true);
}

/* PORT COUNT WINDOW REQUESTS REPLIES: files of COUNT messages of one size. The replies must match.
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
