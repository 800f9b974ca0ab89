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

static bool end_is_inclusive(const struct exchange *exchange)
{
    const struct request *request = exchange->request;
    if (request->options.end != END_DEFAULT) {
        return request->options.end == END_INCLUSIVE;
    }
    bool specified = request->type == YAKJOB_COUNT || request->type == YAKJOB_START_FORWARD ||
                     request->type == YAKJOB_START_PULL || request->type == YAKJOB_START_PUSH;
    return specified && !exchange->server->config.exclusive_ends;
}

void exchange_range(const struct exchange *exchange, struct range *range)
{
    const struct request *request = exchange->request;
    range_init(range, request->start, slice_of(NULL, 0));
    (end_is_inclusive(exchange) ? range_end_after : range_end_before)(range, request->end);
    range_keep_prefix(range, request->options.prefix);
}
