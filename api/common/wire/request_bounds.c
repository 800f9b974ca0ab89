#include "api/common/wire/request_bounds.h"

static bool end_is_inclusive(const struct request *request, bool exclusive_ends)
{
    if (request->options.end != END_DEFAULT) {
        return request->options.end == END_INCLUSIVE;
    }
    bool specified = request->type == YAKJOB_COUNT || request->type == YAKJOB_START_FORWARD ||
                     request->type == YAKJOB_START_PULL || request->type == YAKJOB_START_PUSH;
    return request->type == YAKJOB_COMPACT || (specified && !exclusive_ends);
}

static bool limit_needs_order(const struct request *request)
{
    const struct options *options = &request->options;
    if (request->type == YAKJOB_START_MAP) {
        return options->map_limit != REQUEST_NO_NUMBER && options->map_start.len > 0;
    }
    struct slice from = options->reverse ? request->end : request->start;
    return request->limit != REQUEST_NO_NUMBER &&
           (from.len > 0 || request->type == YAKJOB_DELETE_RANGE);
}

struct bounds request_bounds(const struct request *request, bool exclusive_ends)
{
    const struct options *options = &request->options;
    bool is_map = request->type == YAKJOB_START_MAP;
    bool is_scan = request->type == YAKJOB_SCAN || request->type == YAKJOB_LIST_KEYS;
    if (is_scan && (request->flags[0] & YAKJOB_SCAN_INVERT)) {
        return (struct bounds){.start = request->end,
                               .end = request->start,
                               .excludes_start = true,
                               .includes_end = true,
                               .limit_needs_order = limit_needs_order(request)};
    }
    return (struct bounds){
        .start = is_map ? options->map_start : request->start,
        .end = is_map ? options->map_end : request->end,
        .prefix = options->prefix,
        .includes_end = end_is_inclusive(request, exclusive_ends),
        .are_bytes = options->bounds == BOUNDS_BYTES,
        .deletes = request->type == YAKJOB_DELETE_RANGE,
        .limit_needs_order = limit_needs_order(request),
    };
}
