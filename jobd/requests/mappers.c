/* Requests that store, list and delete named mappers. */
#include "jobd/jobs/map/program.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/store.h"

/* It is compiled first, so that only a mapper that can run is stored. */
bool handle_save_mapper(struct exchange *exchange, struct error *error)
{
    struct server *server = exchange->server;
    const struct request *request = exchange->request;
    if (!program_check_size(server, request->code, error)) {
        return false;
    }
    struct program *program = program_compile(server, request->code, &server->stopping, error);
    if (program == NULL) {
        return false;
    }
    program_release(program);
    return ledger_save_mapper(server->ledger, request->name, request->code, error);
}

bool handle_list_mappers(struct exchange *exchange, struct error *error)
{
    struct slice_list fields = {0};
    bool ok = ledger_list_mappers(exchange->server->ledger, &fields, error);
    message_add_all(&exchange->reply->body, &fields);
    slice_list_fini(&fields);
    return ok;
}

bool handle_delete_mapper(struct exchange *exchange, struct error *error)
{
    return ledger_delete_mapper(exchange->server->ledger, exchange->request->name, error);
}
