/* One connection to the server: it knows when the other end is absent, refuses, or goes away. */
#pragma once

#include <yakjob/client.h>

#include "api/common/transport/message.h"

#define LINK_NO_TIMEOUT (-1)

/* What a client's links have in common. */
struct link_settings {
    void *context;
    char *endpoint;
    char *key_file;
    char *server_key;
    const volatile sig_atomic_t *interrupt;
    struct error error;
};

/* Set `settings`, and zero the rest. */
struct link {
    struct link_settings *settings;
    /* NULL while it is not connected. */
    void *socket;
    void *monitor;
    bool was_connected;
    /* How often it has tried to connect. */
    uint64_t attempts;
    uint64_t last_id;
};

/* The whole form of HOST or HOST:PORT, to be freed. NULL is $YAKJOB_SERVER, else the default. */
char *link_endpoint(const char *endpoint);

/* Drops what has not been sent. The link connects again when it is next used. */
void link_close(struct link *link);
/* Connects, unless there is a connection that has not been lost. */
enum yakjob_result link_connect(struct link *link);

/* Starts a request with a header that has a new ID. */
void link_start_request(struct link *link, struct message *request, uint8_t type,
                        struct slice flags);
/* These close the link unless they succeed. */
enum yakjob_result link_send(struct link *link, const struct message *request);
enum yakjob_result link_receive(struct link *link, int64_t timeout_ms, struct message *message);
/* Whether link_receive would return within this time, with a message or a failure. */
bool link_has_news(struct link *link, int timeout_ms);
/* Passes over messages until the response to `request`. */
enum yakjob_result link_await(struct link *link, const struct message *request, int64_t timeout_ms,
                              struct message *response);

/* From the response to a server info request: fails for a server that is too old for us. */
enum yakjob_result link_check_server(struct link *link, const struct message *info);
uint8_t link_status_of(const struct message *response);
/* YAKJOB_FAILED, with the server's message in the link's error. */
enum yakjob_result link_refusal(struct link *link, const struct message *response);
/* YAKJOB_UNCERTAIN, for a response that makes no sense. */
enum yakjob_result link_garbled(struct link *link);
