/*
 * A handler gets a request that has been decoded and checked. It fills the reply and returns true,
 * or returns false with an error; either is then sent. To answer later, it takes the reply.
 */
#pragma once

#include "api/common/wire/request_bounds.h"
#include "jobd/core/server.h"
#include "jobd/net/call.h"

struct exchange {
    struct server *server;
    const struct call *call;
    const struct request *request;
    struct reply *reply;
    /* Acquired for the handlers that the dispatch table marks. */
    struct table *table;
};

/* The handler that calls this must return true. */
struct reply *exchange_take_reply(struct exchange *exchange);
/* Fails if the reply has outgrown the limit on responses. `advice` ends the message. */
bool exchange_check_size(const struct exchange *exchange, const char *advice, struct error *error);
struct bounds exchange_bounds(const struct exchange *exchange);

typedef bool request_handler(struct exchange *exchange, struct error *error);

/* server.c */
request_handler handle_server_info, handle_stop_server, handle_backup;
/* tables.c */
request_handler handle_open_table, handle_close_table, handle_compact, handle_remove_table,
    handle_table_info, handle_list_tables;
/* catalog.c */
request_handler handle_find_table, handle_reserve_table, handle_rename_table,
    handle_describe_tables;
/* reads.c */
request_handler handle_read, handle_count, handle_scan, handle_split_points;
/* writes.c */
request_handler handle_put, handle_delete, handle_delete_range, handle_write_tables,
    handle_copy_range, handle_compare_and_swap, handle_increment;
/* rows.c */
request_handler handle_create_table, handle_read_rows, handle_write_rows;
/* job_starts.c */
request_handler handle_start_job;
/* reruns.c */
request_handler handle_rerun;
/* job_queries.c */
request_handler handle_statistics, handle_cancel, handle_wait, handle_pull_chunk,
    handle_push_credit, handle_load;
/* mappers.c */
request_handler handle_save_mapper, handle_list_mappers, handle_delete_mapper;
