/*
 * One request at a time over loopback TCP, on random keys of 8 bytes with values of 100. Each
 * prints the median and the 99th percentile in microseconds.
 *
 * The arguments are ENDPOINT (for Redis, ADDRESS:PORT), KEYS, SECONDS, and the pause between
 * requests in microseconds.
 */
#include <rocksdb/c.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common/transport/message.h"
#include "tests/bench/probe.h"

enum {
    VALUE_SIZE = 100,
    TABLE = 9
};

static const char value[VALUE_SIZE + 1] = "01234567890123456789012345678901234567890123456789012345"
                                          "67890123456789012345678901234567890123456789";

static int compare_times(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void measure(char **arguments, void (*exchange)(void *peer, const char *key), void *peer)
{
    uint32_t keys = (uint32_t)probe_number(arguments[1]);
    double end = probe_seconds() + strtod(arguments[2], NULL);
    useconds_t pause = (useconds_t)probe_number(arguments[3]);
    double *times = NULL;
    size_t count = 0;
    size_t capacity = 0;
    do {
        char key[16];
        snprintf(key, sizeof key, "k%07u", arc4random_uniform(keys));
        times = memory_reserve(times, &capacity, count + 1, sizeof *times);
        double start = probe_seconds();
        exchange(peer, key);
        times[count++] = (probe_seconds() - start) * 1e6;
        if (pause > 0) {
            usleep(pause);
        }
    } while (probe_seconds() < end);
    qsort(times, count, sizeof *times, compare_times);
    printf("%f %f\n", times[count / 2], times[count * 99 / 100]);
    free(times);
}

static void send_start(void *socket, const char *header, size_t len)
{
    zmq_send(socket, header, len, ZMQ_SNDMORE);
    zmq_send(socket, &(uint32_t){TABLE}, 4, ZMQ_SNDMORE);
}

static void get(void *socket, const char *key)
{
    send_start(socket, "\x31\x01\x10", 3);
    zmq_send(socket, key, 8, 0);
    char frame[VALUE_SIZE];
    probe_require(zmq_recv(socket, frame, sizeof frame, 0) == 4 && frame[3] == 0 &&
                      zmq_recv(socket, frame, sizeof frame, 0) == VALUE_SIZE,
                  "a get failed");
}

static void put(void *socket, const char *key)
{
    send_start(socket, "\x31\x01\x20\x00", 4);
    zmq_send(socket, key, 8, ZMQ_SNDMORE);
    zmq_send(socket, value, VALUE_SIZE, 0);
    char header[4];
    probe_require(zmq_recv(socket, header, 4, 0) == 4 && header[3] == 0, "a put failed");
}

void probe_gets(char **arguments)
{
    measure(arguments, get, probe_dealer(arguments[0]));
}

void probe_puts(char **arguments)
{
    measure(arguments, put, probe_dealer(arguments[0]));
}

/* Bare libzmq, answering anything as the daemon answers a get. */
void probe_serve_echo(char **arguments)
{
    void *socket = probe_listen();
    for (struct message request = {0}; message_receive(&request, socket, 0);) {
        zmq_msg_send(&request.frames[0], socket, ZMQ_SNDMORE);
        zmq_send(socket, "\x31\x01\x10\x00", 4, ZMQ_SNDMORE);
        zmq_send(socket, value, VALUE_SIZE, 0);
    }
}

static void rocksdb_get_one(void *db, const char *key)
{
    static rocksdb_readoptions_t *options;
    options = options != NULL ? options : rocksdb_readoptions_create();
    char *problem = NULL;
    rocksdb_pinnableslice_t *found = rocksdb_get_pinned(db, options, key, 8, &problem);
    probe_require(found != NULL, "a Get failed");
    rocksdb_pinnableslice_destroy(found);
}

/* In this process, with a block cache of the daemon's default size. ENDPOINT is a table's folder.
 */
void probe_rocksdb_gets(char **arguments)
{
    rocksdb_block_based_table_options_t *format = rocksdb_block_based_options_create();
    rocksdb_block_based_options_set_block_cache(format, rocksdb_cache_create_lru(256 * MIB));
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_options_set_block_based_table_factory(options, format);
    char *problem = NULL;
    rocksdb_t *db = rocksdb_open_for_read_only(options, arguments[0], 0, &problem);
    probe_require(problem == NULL, problem);
    measure(arguments, rocksdb_get_one, db);
}

static void ask_redis(const int *fd, const char *request, int len, ssize_t answer_len)
{
    char answer[2 * VALUE_SIZE];
    probe_require(write(*fd, request, (size_t)len) == len &&
                      read(*fd, answer, sizeof answer) == answer_len,
                  "Redis gave an unexpected answer");
}

static void redis_get(void *fd, const char *key)
{
    char request[64];
    ask_redis(fd, request,
              snprintf(request, sizeof request, "*2\r\n$3\r\nGET\r\n$8\r\n%s\r\n", key),
              VALUE_SIZE + 8);
}

static void redis_put(void *fd, const char *key)
{
    char request[256];
    ask_redis(fd, request,
              snprintf(request, sizeof request, "*3\r\n$3\r\nSET\r\n$8\r\n%s\r\n$100\r\n%s\r\n",
                       key, value),
              5);
}

void probe_redis_gets(char **arguments)
{
    measure(arguments, redis_get, &(int){probe_connect(arguments[0])});
}

void probe_redis_puts(char **arguments)
{
    measure(arguments, redis_put, &(int){probe_connect(arguments[0])});
}
