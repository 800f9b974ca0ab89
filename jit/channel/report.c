#include "jit/channel/report.h"

#include "api/common/records/change.h"

#define BIT(type) (1U << (type))
#define ANY_CALLBACK                                                                               \
    (BIT(REPORT_DONE) | BIT(REPORT_LOOKUP) | BIT(REPORT_KEYS) | BIT(REPORT_SPELLINGS) |            \
     BIT(REPORT_UNREAD) | BIT(REPORT_SIGHTINGS))
#define OUTPUT (ANY_CALLBACK | BIT(REPORT_BLOCK) | BIT(REPORT_RUN_END))

/* REPORT_FAILED is always allowed. */
static const unsigned reports_of_order[MESSAGE_TYPES] = {
    [ORDER_COMPILE] = BIT(REPORT_COMPILED),
    [ORDER_EXPLAIN] = BIT(REPORT_EXPLAINED),
    [ORDER_LOAD] = ANY_CALLBACK,
    [ORDER_MAP] = OUTPUT | BIT(REPORT_REJECTED) | BIT(REPORT_VECTOR) | BIT(REPORT_RECORDS),
    [ORDER_REDUCE] = OUTPUT,
    [ORDER_FLUSH] = OUTPUT,
    [ORDER_FINISH] = OUTPUT,
};

static const struct {
    size_t min;
    size_t max;
} sizes[MESSAGE_TYPES] = {
    [REPORT_COMPILED] = {sizeof(struct mapper_traits) + 1, 256 * MIB},
    [REPORT_EXPLAINED] = {0, MAX_FAILURE_TEXT},
    [REPORT_DONE] = {0, (size_t)MAX_COUNTERS * (4 + MAX_COUNTER_NAME + 8)},
    [REPORT_FAILED] = {0, MAX_FAILURE_TEXT},
    [REPORT_BLOCK] = {1, 4 * CHANGE_BLOCK_SIZE + CHANGE_MAX_KEY_SIZE + CHANGE_MAX_VALUE_SIZE},
    [REPORT_RUN_END] = {0, 0},
    [REPORT_REJECTED] = {4 + 1, 4 + MAX_FAILURE_TEXT},
    [REPORT_UNREAD] = {8, 8},
    [REPORT_LOOKUP] = {4 + 1, 4 + CHANGE_MAX_KEY_SIZE},
    [REPORT_KEYS] = {4, 4},
    [REPORT_VECTOR] = {4, 4},
    [REPORT_RECORDS] = {4, 4},
    [REPORT_SPELLINGS] = {4, 4},
    [REPORT_SIGHTINGS] = {1, MAX_SIGHTINGS_SIZE},
};

bool report_is_allowed(enum message_type order, struct message_header header)
{
    return header.type < MESSAGE_TYPES &&
           ((reports_of_order[order] | BIT(REPORT_FAILED)) & BIT(header.type)) != 0 &&
           header.size >= sizes[header.type].min && header.size <= sizes[header.type].max;
}

bool report_take_counter(struct slice *rest, struct slice *name, int64_t *amount)
{
    struct slice after = *rest;
    if (!slice_take_sized(&after, name) || name->len == 0 || name->len > MAX_COUNTER_NAME ||
        after.len < sizeof *amount) {
        return false;
    }
    *amount = (int64_t)load_u64(after.data);
    *rest = slice_after(after, sizeof *amount);
    return true;
}
