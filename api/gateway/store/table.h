/* A named table of the daemon, which all threads share. It is made by its first write. */
#pragma once

#include <pthread.h>

#include "api/gateway/store/fair_lock.h"
#include "api/gateway/store/store.h"

struct index;

/* Where a name led. */
struct place {
    bool is_found;
    uint32_t number;
    /* The last job that committed there, or 0. */
    uint64_t job;
    bool has_right_operator;
};

struct served_table {
    char *name;
    /* The operator that it must have. */
    const char *merge;
    /* NULL, or the options that it is made with: names and values, up to a NULL. */
    const char *const *options;
    /* NULL, or see index/index.h. */
    struct index *index;
    /* Held alone by writes that must not meet others, and shared by the rest and by index scans. */
    struct fair_lock writing;
    /* The bytes of a record that was seen lately, to size the next read. */
    atomic_size_t typical_size;
    atomic_bool was_read;

    pthread_mutex_t lock;
    struct place place;
    int64_t checked_ms;
};

/* How long an answer about a table holds. Others may drop, rename or replace it at any time. */
#define TABLE_CHECK_MS 10
/* About how many bytes one read fetches. */
#define TABLE_READ_SIZE (4 * MIB)

/* The daemon's prefix goes before `name`. */
void table_init(struct served_table *table, const struct daemon *daemon, const char *name);
void table_fini(struct served_table *table);

/* With `to_write`, it makes the table if need be, and refuses one with another operator. */
bool table_locate(struct served_table *table, struct store *store, bool to_write,
                  struct place *place, struct error *error);
/* The same, but it asks the daemon however young the last answer is. */
bool table_locate_afresh(struct served_table *table, struct store *store, bool to_write,
                         struct place *place, struct error *error);
/* Removes the table with its name. It need not exist. See also index_drop. */
bool table_drop(struct served_table *table, struct store *store, struct error *error);
/* Visits the daemon's tables that have a name. `changed_ms` is by its clock, and 0 if unknown. */
bool table_visit_named(struct store *store,
                       void (*visit)(void *context, struct slice name, uint64_t changed_ms),
                       void *context, struct error *error);
/* How many records to ask for at once. */
size_t table_page_size(const struct served_table *table, size_t most);
/* Each takes records that exist. Writes count only until one has been read. */
void table_note_read(struct served_table *table, size_t records, size_t bytes);
void table_note_write(struct served_table *table, size_t records, size_t bytes);
