/* The daemon's settings, from an INI file and flags. config.c has the list, with the help texts. */
#pragma once

#include <stdio.h>

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

struct config {
    char *data_dir;
    char *worker;
    char *log_level;
    char *key;
    char *clients;
    char *allow_group;
    char *backup_dir;
    char *listen_http;
    struct slice_list http_hosts;
    struct slice_list listen;
    struct slice_list listen_jobs;
    struct slice_list listen_pull;
    struct slice_list listen_sub;
    struct slice_list listen_log;
    struct slice_list allow_forward;
    bool insecure;
    bool exclusive_ends;
    bool salvage_logs;

    uint64_t block_cache_mb;
    uint64_t write_buffer_mb;
    uint64_t transfer_mb;
    uint64_t max_open_tables;
    uint64_t max_frame_mb;
    uint64_t max_request_mb;
    uint64_t max_response_mb;
    uint64_t max_queued_mb;
    uint64_t max_value_mb;

    uint64_t max_jobs;
    uint64_t max_running_jobs;
    uint64_t history_jobs;
    uint64_t history_days;
    uint64_t lease_ms;
    uint64_t job_timeout_ms;

    uint64_t max_workers;
    uint64_t max_bitcode_mb;
    uint64_t compile_timeout_ms;
    uint64_t compile_memory_mb;
    uint64_t record_timeout_ms;
    uint64_t worker_memory_mb;
    uint64_t job_memory_mb;
    uint64_t lookup_memory_mb;
    uint64_t job_disk_mb;

    /* Not settings. */
    size_t cores;
    bool wants_help;
    bool wants_version;
};

/* `arguments` ends with NULL. Call config_fini whether or not this succeeds. */
bool config_parse(struct config *config, char **arguments, struct error *error);
void config_fini(struct config *config);
void config_print_help(FILE *out);
