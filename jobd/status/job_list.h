/* The front page's list of jobs, and the query in its address that filters and pages it. */
#pragma once

#include "jobd/core/server.h"

enum job_query_field {
    QUERY_TYPE,
    QUERY_OUTCOME,
    QUERY_TABLE,
    QUERY_MAPPER,
    QUERY_SINCE,
    QUERY_UNTIL,
    QUERY_BEFORE,
    QUERY_FIELDS
};

extern const char *const job_query_names[QUERY_FIELDS];

struct job_query {
    /* Borrowed. Empty where the address has none. */
    struct slice fields[QUERY_FIELDS];
    /* Set by job_query_parse. */
    struct job_filter filter;
    /* 0, or an APID to page back from. */
    uint64_t before;
    bool is_empty;
};

bool job_query_parse(struct job_query *query, struct catalog *catalog, struct error *error);
bool job_list_add(struct server *server, const struct job_query *query, struct buffer *page,
                  struct error *error);
