/*
 * A transaction on the ledger's database. After its first failure every call does nothing, and
 * sql_end reports that failure; so the steps between need no checks of their own.
 */
#pragma once

#include <pthread.h>
#include <sqlite3.h>

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"
#include "storage/sync/sync_mark.h"

enum {
    SYNCED_COMMITS,
    SYNCED_APID
};
/* Those numbers, from the table `commits`. */
#define SYNCED_COLUMNS "count, (SELECT seq FROM sqlite_sequence WHERE name = 'jobs')"

struct ledger {
    pthread_mutex_t lock;
    sqlite3 *db;
    char *path;
    /* Its numbers are the count of synced commits, which the ledger has too, and the last APID. */
    struct sync_mark *mark;
    /* A write has failed, and ledger_check has not yet seen one work. */
    _Atomic bool is_in_doubt;
    /* Under the lock: entries that ledger_settle has in memory only. They have no statistics. */
    struct job_record *settled;
    _Atomic size_t settled_count;
};

enum sql_mode {
    SQL_READ,
    /* Survives a crash of the daemon. */
    SQL_WRITE,
    /* Survives a crash of the machine. */
    SQL_WRITE_SYNCED,
};

struct sql {
    struct ledger *ledger;
    enum sql_mode mode;
    sqlite3_stmt *statement;
    int64_t changes_before;
    bool failed;
    struct error error;
};

/* Closes its connection, if it has one. */
void sql_disconnect(struct ledger *ledger);

void sql_begin(struct sql *sql, struct ledger *ledger, enum sql_mode mode);
bool sql_end(struct sql *sql, struct error *error);

/* Statements with no parameters and no result. */
void sql_script(struct sql *sql, const char *script);

/*
 * Starts a statement, whose text must be a constant. Each letter of `types` binds one argument,
 * which must last until the next statement: i int64_t, n int64_t (negative for NULL), f double, t C
 * string or NULL, s struct slice as text, b struct slice as a blob (empty for NULL).
 */
void sql_query(struct sql *sql, const char *text, const char *types, ...);
/* Runs the statement up to its next row. False when there is none. */
bool sql_step(struct sql *sql);

int64_t sql_integer(const struct sql *sql, int column);
/* Never NULL. */
const char *sql_text(const struct sql *sql, int column);
struct slice sql_bytes(const struct sql *sql, int column);
