/* The functions that carry out the commands, and what they share. */
#pragma once

#include "api/cli/common/cli.h"
#include "api/cli/common/input_file.h"
#include "api/cli/common/table.h"
#include "api/cli/output/destination.h"

/* admin.c, tables.c */
command_function run_info, run_backup, run_stop, run_keygen, run_tables, run_create, run_open,
    run_close, run_compact, run_truncate, run_rename, run_drop;
/* alter.c */
command_function run_alter;
/* records.c, upsert.c */
command_function run_upsert, run_get, run_exists, run_count, run_splits, run_put, run_delete,
    run_delete_range, run_write, run_swap, run_increment;
/* load.c, dump.c */
command_function run_load, run_scan, run_dump, run_push, run_consume;
/* starter.c, mappers.c, run.c */
command_function run_new, run_compile, run_save, run_mappers, run_forget, run_mapper;
/* jobs.c, job_list.c */
command_function run_copy, run_rerun, run_wait, run_log, run_cancel, run_jobs;

/* `info TABLE`, and `run --input`. */
command_function tables_print_info, run_on_files;

/* For `run --input`: the body of load. `duplicates` is NULL to refuse them. */
bool load_file(struct cli *cli, const struct given_table *table, struct input_file *file,
               const char *duplicates);
/* Writes the result of a job without a target. */
bool dump_result(struct cli *cli, uint64_t apid, const struct destination *destination);

/* A mapper file's code. */
bool mappers_compile(struct cli *cli, const char *path, struct yakjob_bytes *code);
/* Finds the mapper of `run`, and adds the parameters that do not depend on where its input is. */
bool run_prepare(struct cli *cli, struct cli_list *parameters, struct yakjob_bytes *code);
/* Without an `output`, the job has a result. */
bool run_start(struct cli *cli, struct yakjob_bytes code, uint32_t input,
               const struct given_table *output, struct cli_list *parameters, uint64_t *apid);
/*
 * Refuses the options that do not suit a job with a result, or one with a target. The former is to
 * end with the terminal.
 */
bool run_check_output(struct cli *cli, bool has_result);

/* Those that say how a file is to be read, and how a result is to be written. */
extern const option_set reading_options, result_options;

/* Adds what the command line says of a job's commit. `prefix` is "yak." for a map job. */
void jobs_add_options(const struct cli *cli, const char *prefix, struct cli_list *options);
const char *jobs_text(const struct yakjob_job *job, const char *name, const char *otherwise);
/* 0 if the job has no such statistic. */
double jobs_number(const struct yakjob_job *job, const char *name);
void jobs_print(const struct cli *cli, const struct yakjob_job *job);
/* Shows a job's progress until it ends, and cancels it on Ctrl-C. False unless it succeeded. */
bool jobs_follow(struct cli *cli, uint64_t apid, const char *label, struct yakjob_job *job);
/* Follows a job, unless --detach, and prints how it went. */
bool jobs_conclude(struct cli *cli, uint64_t apid);
