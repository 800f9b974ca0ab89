#include <signal.h>
#include <unistd.h>

#include "jobd/requests/handlers.h"

bool handle_server_info(struct exchange *exchange, struct error *error)
{
    exchange->reply->status =
        YAKJOB_FEATURE_OPEN_ON_THE_FLY | YAKJOB_FEATURE_PARTSYNC | YAKJOB_FEATURE_FULLSYNC |
        YAKJOB_FEATURE_OPTIONS | YAKJOB_FEATURE_COLUMNS | YAKJOB_FEATURE_TABLE_QUERIES |
        YAKJOB_FEATURE_ATOMIC_UPDATES | YAKJOB_FEATURE_JOB_CONTROL | YAKJOB_FEATURE_STREAMS |
        YAKJOB_FEATURE_STORED_MAPPERS | YAKJOB_FEATURE_LOAD_JOBS;
    message_add_string(&exchange->reply->body, "yakjob " YAKJOB_VERSION);
    return true;
}

/* The shutdown waits for this request, so its response still goes out. */
bool handle_stop_server(struct exchange *exchange, struct error *error)
{
    if (!exchange->call->peer_is_local) {
        return fail(error, "permission denied: only a client on the server's machine may stop it");
    }
    kill(getpid(), SIGTERM);
    return true;
}
