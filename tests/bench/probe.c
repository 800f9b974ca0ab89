#include "tests/bench/probe.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <time.h>
#include <zmq.h>

#include "api/common/base/memory.h"

double probe_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

uint64_t probe_number(const char *text)
{
    return strtoull(text, NULL, 10);
}

void *probe_socket(int type)
{
    void *socket = zmq_socket(zmq_ctx_new(), type);
    probe_require(socket != NULL, "cannot make a socket");
    return socket;
}

void *probe_dealer(const char *endpoint)
{
    void *socket = probe_socket(ZMQ_DEALER);
    probe_require(zmq_connect(socket, endpoint) == 0, "cannot connect");
    return socket;
}

int probe_connect(const char *endpoint)
{
    char host[INET_ADDRSTRLEN] = "";
    const char *colon = strchr(endpoint, ':');
    probe_require(colon != NULL && (size_t)(colon - endpoint) < sizeof host, "want ADDRESS:PORT");
    memcpy(host, endpoint, (size_t)(colon - endpoint));
    struct sockaddr_in address = {AF_INET, htons((uint16_t)probe_number(colon + 1)), {0}, {0}};
    probe_require(inet_pton(AF_INET, host, &address.sin_addr) == 1, "want ADDRESS:PORT");
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    probe_require(fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
                      setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0,
                  "cannot connect");
    return fd;
}

void *probe_listen(void)
{
    void *socket = probe_socket(ZMQ_ROUTER);
    char endpoint[64];
    probe_require(zmq_bind(socket, "tcp://127.0.0.1:*") == 0 &&
                      zmq_getsockopt(socket, ZMQ_LAST_ENDPOINT, endpoint, &(size_t){64}) == 0,
                  "cannot listen");
    puts(endpoint);
    fflush(stdout);
    return socket;
}

/* SplitMix64's finaliser: distinct inputs give distinct, random-looking outputs. */
static uint64_t scramble(uint64_t x)
{
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;
    x = (x ^ x >> 27) * 0x94D049BB133111EB;
    return x ^ x >> 31;
}

/* LINES ADDRESSES: "ip,url,date,revenue,agent,country", the same every time. */
static void make_visits(char **arguments)
{
    static const char *const agents[] = {"Mozilla/5.0", "Chrome/120.0", "Safari/17.1",
                                         "curl/8.5.0"};
    static const char *const countries[] = {"USA", "DEU", "FRA", "IND", "BRA", "JPN", "NGA", "AUS"};
    uint64_t lines = probe_number(arguments[0]);
    uint64_t addresses = probe_number(arguments[1]);
    probe_require(addresses > 0, "there must be addresses");
    for (uint64_t i = 0; i < lines; i++) {
        uint64_t url = scramble(i + 1);
        uint64_t dice = scramble(url);
        /* Each address turns up at least once, and multiplying by an odd number keeps them apart.
         */
        uint32_t ip =
            (uint32_t)((i % 5 == 0 ? i / 5 : scramble(dice)) % addresses + 1) * 2654435761U;
        printf("%u.%u.%u.%u,http://www.example.com/%016" PRIx64
               ".html,20%02d-%02d-%02d,%d.%02d,%s,%s\n",
               ip >> 24, ip >> 16 & 255, ip >> 8 & 255, ip & 255, url, (int)(dice % 25),
               (int)((dice >> 8) % 12 + 1), (int)((dice >> 16) % 28 + 1),
               (int)((dice >> 24) % 1000), (int)((dice >> 40) % 100), agents[dice >> 56 & 3],
               countries[dice >> 60 & 7]);
    }
}

int main(int count, char **arguments)
{
    static const struct {
        const char *name;
        int arguments;
        probe_function *run;
    } probes[] = {
        {"visits", 2, make_visits},
        {"iterate", 3, probe_iterate},
        {"rewrite", 4, probe_rewrite},
        {"pull", 2, probe_pull},
        {"push", 2, probe_push},
        {"pull-frames", 2, probe_pull_frames},
        {"serve-frames", 1, probe_serve_frames},
        {"gets", 4, probe_gets},
        {"puts", 4, probe_puts},
        {"serve-echo", 0, probe_serve_echo},
        {"rocksdb-gets", 4, probe_rocksdb_gets},
        {"redis-gets", 4, probe_redis_gets},
        {"redis-puts", 4, probe_redis_puts},
        {"pipelined", 5, probe_pipelined},
        {"pipelined-bytes", 5, probe_pipelined_bytes},
    };
    for (size_t i = 0; i < COUNT_OF(probes); i++) {
        if (count == probes[i].arguments + 2 && strcmp(arguments[1], probes[i].name) == 0) {
            probes[i].run(arguments + 2);
            return 0;
        }
    }
    fputs("yakjob-probe: tests/bench/bench.py runs this program\n", stderr);
    return 2;
}
