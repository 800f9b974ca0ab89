/* Requests about the server as a whole: its features, backups and stopping. */
#include <signal.h>
#include <unistd.h>

#include "jobd/jobs/lifecycle.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/store.h"

bool handle_server_info(struct exchange *exchange, struct error *error)
{
    exchange->reply->status =
        YAKJOB_FEATURE_OPEN_ON_THE_FLY | YAKJOB_FEATURE_PARTSYNC | YAKJOB_FEATURE_FULLSYNC |
        YAKJOB_FEATURE_OPTIONS | YAKJOB_FEATURE_COLUMNS | YAKJOB_FEATURE_TABLE_QUERIES |
        YAKJOB_FEATURE_ATOMIC_UPDATES | YAKJOB_FEATURE_JOB_CONTROL | YAKJOB_FEATURE_STREAMS |
        YAKJOB_FEATURE_STORED_MAPPERS | YAKJOB_FEATURE_LOAD_JOBS | YAKJOB_FEATURE_BACKUP |
        YAKJOB_FEATURE_STAGES | YAKJOB_FEATURE_CATALOG | YAKJOB_FEATURE_ROWS;
    message_add_string(&exchange->reply->body, "yakjob " YAKJOB_VERSION " (LLVM " WORKER_LLVM ")");
    return true;
}

/* The shutdown waits for this request, so its response still goes out. */
bool handle_stop_server(struct exchange *exchange, struct error *error)
{
    kill(getpid(), SIGTERM);
    return true;
}

bool handle_backup(struct exchange *exchange, struct error *error)
{
    struct server *server = exchange->server;
    const struct config *config = &server->config;
    struct slice name = exchange->request->name;
    char *folder =
        memory_format("%s%s/%.*s", config->backup_dir ? config->backup_dir : config->data_dir,
                      config->backup_dir ? "" : "/backups", (int)name.len, name.data);
    bool ok = lifecycle_save_outcomes(server, error) &&
              backup_write(server->store, server->ledger, folder, error);
    message_add_text(&exchange->reply->body, "%s", folder);
    free(folder);
    return ok;
}
