/* What handlers do with the request and the reply that they are given. */
#include <inttypes.h>

#include "jobd/requests/handlers.h"

struct reply *exchange_take_reply(struct exchange *exchange)
{
    struct reply *reply = exchange->reply;
    exchange->reply = NULL;
    return reply;
}

bool exchange_check_size(const struct exchange *exchange, const char *advice, struct error *error)
{
    uint64_t limit = exchange->server->config.max_response_mb;
    return exchange->reply->body.size <= limit * MIB ||
           fail(error, "the result is over the response limit of %" PRIu64 " MB; %s", limit,
                advice);
}

struct bounds exchange_bounds(const struct exchange *exchange)
{
    return request_bounds(exchange->request, exchange->server->config.exclusive_ends);
}
