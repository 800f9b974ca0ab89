/* yakjob-probe: the benchmark's data generator, floors and timed clients. Each prints numbers. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef void probe_function(char **arguments);

/* floors.c */
probe_function probe_iterate, probe_rewrite;
/* streams.c */
probe_function probe_pull, probe_push, probe_pull_frames, probe_serve_frames;
/* latency.c */
probe_function probe_gets, probe_puts, probe_serve_echo, probe_redis_gets, probe_redis_puts,
    probe_rocksdb_gets;
/* pipelines.c */
probe_function probe_pipelined, probe_pipelined_bytes;

double probe_seconds(void);
uint64_t probe_number(const char *text);
/* Ends the program with the message if there is one. */
static inline void probe_require(int condition, const char *message)
{
    if (!condition) {
        fprintf(stderr, "yakjob-probe: %s\n", message);
        exit(1);
    }
}

void *probe_socket(int type);
void *probe_dealer(const char *endpoint);
/* A TCP connection to ADDRESS:PORT. */
int probe_connect(const char *endpoint);
/* Binds to a free loopback port and prints the endpoint. */
void *probe_listen(void);
