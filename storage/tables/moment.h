/*
 * All tables as they were at one moment, kept while writes go on.
 *
 * Each change of a table's records or settings passes a gate, which it holds only while it is being
 * applied. The moment is an instant at which the gate is empty, so it is a state that a crash could
 * have left. From then on, the first change of each table takes an image of it beforehand: hard
 * links to its files, and the sizes of those that grow. Flushes and compactions change no record,
 * and need no gate.
 */
#pragma once

#include <time.h>

#include "storage/tables/store.h"

/* Around every change of a table, which the caller is using. They may be nested. */
void table_begin_change(struct table *table);
void table_end_change(struct table *table);
/* Around several changes that no moment may part, before any table's write lock. Not nested. */
void store_begin_changes(struct store *store);
void store_end_changes(struct store *store);

struct image_file {
    char *name;
    /* Where it is kept. */
    char *link;
    /* See live_files.h. */
    uint64_t size;
};

struct image {
    uint32_t table;
    /* None if the table did not exist. */
    struct image_file *files;
    size_t file_count;
    /* Whether it had a settings file, and that file's time. */
    bool has_settings;
    struct settings settings;
    struct timespec changed;
};

/*
 * Waits for a moment, and calls `action` in it, which must be quick since all changes wait for it.
 * There is one moment at a time. If it succeeds, the caller must call moment_end.
 */
typedef bool moment_action(void *context, struct error *error);
bool moment_begin(struct store *store, moment_action *action, void *context, struct error *error);
/* Takes the images that no change has taken, and then visits all. It stops at the first false. */
typedef bool image_visitor(void *context, const struct image *image, struct error *error);
bool moment_visit(struct store *store, image_visitor *visit, void *context, struct error *error);
void moment_end(struct store *store);

/* For store.c. */
struct gate *gate_new(void);
void gate_free(struct gate *gate);
