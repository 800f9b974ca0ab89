#include "jobd/jobs/recovery.h"

#include <inttypes.h>

#include "api/common/transport/log.h"
#include "storage/interface/schema.h"

static bool has_committed(struct store *store, const struct job_record *record, bool *committed,
                          struct error *error)
{
    *committed = false;
    if (record->output_table == LEDGER_NO_TABLE) {
        return true;
    }
    struct table *table = store_acquire(store, (uint32_t)record->output_table, error);
    if (table == NULL) {
        return false;
    }
    uint64_t apid;
    bool ok = table_last_apid(table, &apid, error);
    *committed = apid == record->apid;
    table_release(table);
    return ok;
}

static void settle(struct ledger *ledger, struct store *store, struct job_record *record)
{
    bool committed;
    struct error error;
    if (has_committed(store, record, &committed, &error)) {
        error_set(&error, ERROR_INTERRUPTED, "the server stopped before the job had finished");
    } else {
        /* One damaged table must not keep the others from being served. */
        record->may_have_committed = true;
        error_set(&error, ERROR_STORAGE,
                  "the server stopped before the job had finished, and whether it committed is "
                  "unknown: %s",
                  error.message);
    }
    enum job_outcome outcome = committed ? OUTCOME_SUCCEEDED : OUTCOME_INTERRUPTED;
    log_write(LOG_WARNING, "job %" PRIu64 " was unfinished at the last stop; its outcome is %s",
              record->apid, ledger_outcome_name(outcome));
    ledger_settle(ledger, record, outcome, committed ? NULL : error.message);
}

bool recovery_run(struct ledger *ledger, struct store *store, struct error *error)
{
    struct apid_list unfinished = {0};
    bool ok = ledger_list_current(ledger, 0, &unfinished, error);
    for (size_t i = 0; ok && i < unfinished.count; i++) {
        struct job_record record;
        ok = ledger_get(ledger, unfinished.items[i], &record, error);
        if (ok) {
            settle(ledger, store, &record);
        }
        job_record_fini(&record);
    }
    free(unfinished.items);
    /* A full disk must not keep the daemon from starting. No job commits until this has worked. */
    if (ok && !ledger_save_settled(ledger, error)) {
        log_write(LOG_ERROR, "%s", error->message);
    }
    return ok;
}
