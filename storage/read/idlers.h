/*
 * Readers that hold a view of a table while nobody is using them. A view keeps memtables and files
 * alive that the table has replaced, so whoever has kept one for a while is made to let go of it.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* How long a reader may keep one view. Making another takes well under a millisecond. */
#define VIEW_LIFE_MS 250

struct idler {
    /* Called on another thread, and never while the reader is in use. */
    void (*let_go)(void *reader);
    void *reader;
    /* When the reader made its view. */
    int64_t since_ms;

    /* Under the list's lock. */
    struct idler *next;
    struct idler **link;
    bool is_letting_go;
};

/* The reader's user leaves it alone, until idlers_remove. */
void idlers_add(struct idler *idler);
/* Waits if it is letting go. It need not have been added. */
void idlers_remove(struct idler *idler);
/* Has each one let go whose view is at least this old. */
void idlers_release_views(int64_t age_ms);
