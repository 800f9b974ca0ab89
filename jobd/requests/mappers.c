#include <ctype.h>

#include "api/wire/text.h"
#include "jobd/jobs/map/program.h"
#include "jobd/requests/handlers.h"
#include "storage/ledger.h"

enum {
    MAX_NAME = 100
};

static bool check_name(struct slice name, struct error *error)
{
    bool valid = name.len <= MAX_NAME && isalnum((unsigned char)name.data[0]);
    for (size_t i = 0; valid && i < name.len; i++) {
        char letter = name.data[i];
        valid = isalnum((unsigned char)letter) || letter == '.' || letter == '_' || letter == '-';
    }
    return valid || fail(error,
                         "\"%s\" cannot name a mapper; use up to %d letters, digits, dots, "
                         "dashes and underscores, starting with a letter or digit",
                         text_show(name).text, MAX_NAME);
}

/* It is compiled first, so that only a mapper that can run is stored. */
bool handle_save_mapper(struct exchange *exchange, struct error *error)
{
    struct server *server = exchange->server;
    const struct request *request = exchange->request;
    if (!check_name(request->name, error) || !program_check_size(server, request->code, error)) {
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
