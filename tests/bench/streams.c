/* Reads a whole table over a socket, and prints the seconds, records and bytes. */
#include <inttypes.h>
#include <stdio.h>
#include <yakjob/client.h>

#include "api/common/transport/message.h"
#include "tests/bench/probe.h"

enum {
    FRAMES_CHUNK = 1000,
    IN_FLIGHT = 3
};

static void drain(struct yakjob_client *client, struct yakjob_stream *stream, double start)
{
    uint64_t records = 0;
    uint64_t bytes = 0;
    struct yakjob_chunk chunk;
    do {
        probe_require(yakjob_stream_next(stream, &chunk) == YAKJOB_OK, yakjob_error(client));
        for (size_t i = 0; i < chunk.count; i++) {
            bytes += yakjob_chunk_key(&chunk, i).len + yakjob_chunk_value(&chunk, i).len;
        }
        records += chunk.count;
    } while (chunk.count > 0);
    printf("%f %" PRIu64 " %" PRIu64 "\n", probe_seconds() - start, records, bytes);
}

/* ENDPOINT TABLE */
void probe_pull(char **arguments)
{
    struct yakjob_client *client = yakjob_client_new(arguments[0]);
    double start = probe_seconds();
    struct yakjob_stream *stream;
    probe_require(yakjob_pull(client, (uint32_t)probe_number(arguments[1]), NULL, 0, NULL,
                              &stream) == YAKJOB_OK,
                  yakjob_error(client));
    drain(client, stream, start);
}

/* ENDPOINT TABLE */
void probe_push(char **arguments)
{
    struct yakjob_client *client = yakjob_client_new(arguments[0]);
    double start = probe_seconds();
    uint64_t apid;
    probe_require(yakjob_start_push(client, (uint32_t)probe_number(arguments[1]), NULL, 0, NULL,
                                    &apid) == YAKJOB_OK,
                  yakjob_error(client));
    drain(client, yakjob_consume(client, apid), start);
}

static void ask_for_chunk(void *socket, uint64_t apid)
{
    zmq_send(socket, "\x31\x01\x50", 3, ZMQ_SNDMORE);
    zmq_send(socket, &apid, sizeof apid, 0);
}

/* ENDPOINT APID: a pull job with two frames a record, from the daemon or from serve-frames. */
void probe_pull_frames(char **arguments)
{
    void *socket = probe_socket(ZMQ_DEALER);
    probe_require(zmq_connect(socket, arguments[0]) == 0, "cannot connect");
    uint64_t apid = probe_number(arguments[1]);
    double start = probe_seconds();
    for (int i = 0; i < IN_FLIGHT; i++) {
        ask_for_chunk(socket, apid);
    }
    uint64_t frames = 0;
    uint64_t bytes = 0;
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    while (zmq_msg_recv(&frame, socket, 0) >= 4 && zmq_msg_more(&frame)) {
        ask_for_chunk(socket, apid);
        for (; zmq_msg_more(&frame); frames++) {
            bytes += (uint64_t)zmq_msg_recv(&frame, socket, 0);
        }
    }
    printf("%f %" PRIu64 " %" PRIu64 "\n", probe_seconds() - start, frames / 2, bytes);
}

static void read_lines(const char *path, struct chunk_builder *lines)
{
    FILE *file = fopen(path, "re");
    probe_require(file != NULL, "cannot read the lines");
    chunk_builder_init(lines);
    char *line = NULL;
    size_t capacity = 0;
    for (ssize_t len; (len = getline(&line, &capacity, file)) > 0;) {
        uint64_t key = __builtin_bswap64(lines->count + 1);
        chunk_builder_add(lines, slice_of(&key, 8), slice_of(line, (size_t)len - 1));
    }
    free(line);
    fclose(file);
}

/* FILE: bare libzmq, giving each client the file's lines from memory in the daemon's frames. */
void probe_serve_frames(char **arguments)
{
    struct chunk_builder lines;
    read_lines(arguments[0], &lines);
    struct chunk all = chunk_builder_view(&lines);
    void *socket = probe_listen();
    struct message request = {0};
    uint64_t apid = 0;
    for (size_t next = 0; message_receive(&request, socket, 0);) {
        next = load_u64(message_frame(&request, 2).data) == apid ? next : 0;
        apid = load_u64(message_frame(&request, 2).data);
        size_t end = MIN(next + FRAMES_CHUNK, all.count);
        zmq_msg_send(&request.frames[0], socket, ZMQ_SNDMORE);
        zmq_send(socket, next < end ? "\x31\x01\x50\x00" : "\x31\x01\x50\x01", 4,
                 next < end ? ZMQ_SNDMORE : 0);
        for (; next < end; next++) {
            struct slice key = chunk_key(&all, next);
            struct slice value = chunk_value(&all, next);
            zmq_send(socket, key.data, key.len, ZMQ_SNDMORE);
            zmq_send(socket, value.data, value.len, next + 1 < end ? ZMQ_SNDMORE : 0);
        }
    }
}
