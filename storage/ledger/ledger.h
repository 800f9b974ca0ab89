/*
 * The SQLite record of every job, the stored mappers and the names of tables. Any thread may call
 * these.
 */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

#define LEDGER_FILE "jobs.sqlite"
#define LEDGER_NO_TABLE (-1)

enum job_outcome {
    OUTCOME_NONE,
    OUTCOME_SUCCEEDED,
    OUTCOME_FAILED,
    OUTCOME_CANCELLED,
    OUTCOME_EXPIRED,
    OUTCOME_INTERRUPTED,
    OUTCOMES,
};

const char *ledger_outcome_name(enum job_outcome outcome);

struct statistic {
    char *name;
    int64_t value;
};

/* What is known of one job. Owns its strings. */
struct job_record {
    uint64_t apid;
    uint8_t type;
    uint8_t state;
    enum job_outcome outcome;
    /* NULL if there is none. */
    char *error;
    /* The public key that started it; empty on a server without keys. */
    char submitter[41];
    /* The merge operator of a map or copy job's output; else empty. */
    char merge[16];
    int64_t input_table;
    int64_t output_table;
    int64_t submitted_ms;
    double progress;
    struct statistic *statistics;
    size_t statistic_count;
    size_t statistic_capacity;
    /* The other texts of its entry, such as its mapper and warnings: alternating names and values.
     */
    struct slice_list details;
    /* Its output table could not be read at start-up, so it must not be started again. */
    bool may_have_committed;
};

void job_record_add(struct job_record *record, const char *name, int64_t value);
/* 0 if the record has no such statistic. */
int64_t job_record_get(const struct job_record *record, const char *name);
/* Adds a detail, or replaces it. An empty value changes nothing. */
void job_record_set(struct job_record *record, const char *name, struct slice value);
/* A C string, which is empty if the record has no such detail. */
struct slice job_record_detail(const struct job_record *record, const char *name);
void job_record_fini(struct job_record *record);

enum {
    TABLE_NAME_SIZE = 101
};

struct table_entry {
    /* LEDGER_NO_TABLE if the ledger has none. */
    int64_t number;
    /* Empty if it has none. */
    char name[TABLE_NAME_SIZE];
    /* The table, and any name of it, hold even while it has no files. */
    bool is_made;
};

/* What it takes to start a job again. */
struct job_recipe {
    /* The request's frames, each sized, without token or bitcode. Empty if it cannot be repeated.
     */
    struct buffer frames;
    /* The record's detail "mapper_sha256" identifies it. */
    struct buffer code;
    bool restarts;
    /* All the tables that the job uses, with the names that they had when it started. */
    struct table_entry *tables;
    size_t table_count;
};

/* The name may be empty. */
void job_recipe_add_table(struct job_recipe *recipe, uint32_t number, const char *name);
/* NULL if it does not use the table. */
const struct table_entry *job_recipe_find_table(const struct job_recipe *recipe, uint32_t number);
void job_recipe_fini(struct job_recipe *recipe);

struct job_sample {
    int64_t elapsed_ms;
    int64_t records_in;
};

enum {
    JOB_MAX_SAMPLES = 64
};

/* What a job has to say besides its statistics. */
struct job_notes {
    struct buffer log;
    /* Alternating keys and causes. */
    struct slice_list bad_records;
    /* Spread evenly over its time. */
    struct job_sample samples[JOB_MAX_SAMPLES];
    size_t sample_count;
};

void job_notes_fini(struct job_notes *notes);

struct ledger;

/* A ledger that has lost synced changes is refused, unless it `salvages`. The store is open. */
struct ledger *ledger_open(const char *folder, bool salvages, struct error *error);
void ledger_close(struct ledger *ledger);
/* Reads from it; after a write has failed, it writes instead, until that works. */
bool ledger_check(struct ledger *ledger, struct error *error);

/* The job that the submitter started with this token; record->apid is 0 if there is none. */
bool ledger_find_token(struct ledger *ledger, const char *submitter, struct slice token,
                       struct job_record *record, struct error *error);
/* Durably enters a new job and sets record->apid. The token may be empty. */
bool ledger_add(struct ledger *ledger, struct job_record *record, const struct job_recipe *recipe,
                struct slice token, struct error *error);
/* Durably makes an interrupted job a new one again, under its APID. */
bool ledger_reopen(struct ledger *ledger, const struct job_record *record, struct error *error);
/* `notes` may be NULL. The entry of a terminated job is on disk when this returns. */
bool ledger_update(struct ledger *ledger, const struct job_record *record,
                   const struct job_notes *notes, struct error *error);
/*
 * For start-up: ends a job that the last daemon left unfinished. ledger_get shows that at once,
 * even on a full disk, but it is durable only after ledger_save_settled. `cause` may be NULL.
 */
void ledger_settle(struct ledger *ledger, const struct job_record *job, enum job_outcome outcome,
                   const char *cause);
bool ledger_save_settled(struct ledger *ledger, struct error *error);
/* record->apid is 0 if the ledger has no such job. */
bool ledger_get(struct ledger *ledger, uint64_t apid, struct job_record *record,
                struct error *error);
bool ledger_get_notes(struct ledger *ledger, uint64_t apid, struct job_notes *notes,
                      struct error *error);

/* The highest APID that was ever given, or 0. */
bool ledger_last_apid(struct ledger *ledger, uint64_t *apid, struct error *error);

struct apid_list {
    uint64_t *items;
    size_t count;
    size_t capacity;
};

void apid_list_add(struct apid_list *list, uint64_t apid);

/* Which jobs to list. Those of its texts that are empty let all pass. */
struct job_filter {
    /* Names of types, with commas between them. */
    struct slice types;
    /* The name of an outcome, or "live". */
    struct slice outcome;
    /* A part of the mapper's name, or the start of its hash. */
    struct slice mapper;
    /* Or LEDGER_NO_TABLE. */
    int64_t table;
    int64_t since_ms;
    int64_t until_ms;
};

#define JOB_FILTER_ALL ((struct job_filter){.table = LEDGER_NO_TABLE, .until_ms = INT64_MAX})

/* Fails if it names a type or an outcome that there is not. */
bool job_filter_check(const struct job_filter *filter, struct error *error);
/* Appends up to `count` APIDs below `before`, the newest first. */
bool ledger_list(struct ledger *ledger, const struct job_filter *filter, uint64_t before,
                 uint64_t count, struct apid_list *apids, struct error *error);
/*
 * Appends, in rising order, the jobs that have not terminated, the `recent` newest that are no
 * pulls, and the last few pulls.
 */
bool ledger_list_current(struct ledger *ledger, uint64_t recent, struct apid_list *apids,
                         struct error *error);
/* Appends the interrupted jobs that asked to be started again, in rising order. */
bool ledger_list_restarts(struct ledger *ledger, struct apid_list *apids, struct error *error);
/*
 * Forgets terminated jobs beyond the newest `keep` jobs, and those that ended before the time. A
 * pull pushes out only pulls. It spares each table's last job, and those that wait for a restart.
 */
bool ledger_prune(struct ledger *ledger, uint64_t keep, int64_t ended_before_ms,
                  struct error *error);

/* recipe->frames stays empty if the job has none. */
bool ledger_get_recipe(struct ledger *ledger, uint64_t apid, struct job_recipe *recipe,
                       struct error *error);
bool ledger_cancel_restart(struct ledger *ledger, uint64_t apid, struct error *error);

bool ledger_save_mapper(struct ledger *ledger, struct slice name, struct slice code,
                        struct error *error);
/* These two fail if there is no such mapper. */
bool ledger_load_mapper(struct ledger *ledger, struct slice name, struct buffer *code,
                        struct error *error);
bool ledger_delete_mapper(struct ledger *ledger, struct slice name, struct error *error);
/* Appends each mapper's name, size in bytes, and time of saving in ms since 1970, as text. */
bool ledger_list_mappers(struct ledger *ledger, struct slice_list *fields, struct error *error);
