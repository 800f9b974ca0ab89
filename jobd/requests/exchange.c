/* What handlers do with the request and the reply that they are given. */
#include <inttypes.h>

#include "api/common/base/ration.h"
#include "jobd/net/connections.h"
#include "jobd/requests/handlers.h"

/* One up to this size is always made, so that clients who do not read lock nobody out. */
#define ORDINARY_RESPONSE_BYTES (4 * MIB)

struct reply *exchange_take_reply(struct exchange *exchange)
{
    struct reply *reply = exchange->reply;
    exchange->reply = NULL;
    return reply;
}

bool exchange_check_size(const struct exchange *exchange, const char *advice, struct error *error)
{
    uint64_t limit = exchange->server->config.max_response_mb;
    size_t size = exchange->reply->body.size;
    if (size > limit * MIB) {
        return fail_as(error, ERROR_OVER_LIMIT,
                       "the result is over the response limit of %" PRIu64 " MB; %s", limit,
                       advice);
    }
    ration_cover_message(exchange->call->message.size + size);
    return size <= ORDINARY_RESPONSE_BYTES || connections_await_room(exchange->call->connections) ||
           fail_as(error, ERROR_BUSY,
                   "clients that do not read their responses fill the memory for large ones; "
                   "try again, %s, or raise --transfer-mb",
                   advice);
}

struct bounds exchange_bounds(const struct exchange *exchange)
{
    return request_bounds(exchange->request, exchange->server->config.exclusive_ends);
}
