#include "api/gateway/tarantool/wire/procedures.h"

#include "api/common/base/text.h"

struct procedure {
    const char *name;
    enum tnt_action action;
    uint32_t flags;
    enum tnt_match match;
    bool takes_offset;
    bool takes_limit;
};

static const struct procedure procedures[] = {
    {"box.select", .action = TNT_SELECT},
    {"box.select_limit", .action = TNT_SELECT, .takes_offset = true, .takes_limit = true},
    {"box.select_range", .action = TNT_SELECT, .match = TNT_FROM_KEY_UP, .takes_limit = true},
    {"box.select_reverse_range", .action = TNT_SELECT, .match = TNT_FROM_KEY_DOWN,
     .takes_limit = true},
    {"box.insert", .action = TNT_INSERT, .flags = TNT_ONLY_ADD},
    {"box.replace", .action = TNT_INSERT},
    {"box.update", .action = TNT_UPDATE},
    {"box.delete", .action = TNT_DELETE},
    {"box.auto_increment", .action = TNT_AUTO_INCREMENT},
    {"box.counter.inc", .action = TNT_COUNT_UP},
    {"box.counter.dec", .action = TNT_COUNT_DOWN},
    {"box.time", .action = TNT_TIME},
    {"box.time64", .action = TNT_TIME64},
};

bool tnt_take_number(struct tnt_tuple *arguments, const char *what, uint32_t *number,
                     struct tnt_refusal *refusal)
{
    if (arguments->count == 0) {
        return tnt_refuse(refusal, TNT_PROCEDURE_FAILED, "the call lacks its %s", what);
    }
    struct slice text = tnt_tuple_shift(arguments);
    uint64_t value;
    if (!text_parse_u64(text, UINT32_MAX, &value)) {
        return tnt_refuse(refusal, TNT_PROCEDURE_FAILED,
                          "the %s is \"%s\"; it must be a 32-bit number in decimal text", what,
                          text_show(text).text);
    }
    *number = (uint32_t)value;
    return true;
}

static bool resolve_select(struct tnt_request *request, const struct procedure *procedure,
                           struct tnt_refusal *refusal)
{
    struct tnt_tuple *arguments = &request->tuple;
    memset(&request->select, 0, sizeof request->select);
    request->select.match = procedure->match;
    request->select.limit = UINT32_MAX;
    return tnt_take_number(arguments, "index", &request->select.index, refusal) &&
           (!procedure->takes_offset ||
            tnt_take_number(arguments, "offset", &request->select.offset, refusal)) &&
           (!procedure->takes_limit ||
            tnt_take_number(arguments, "limit", &request->select.limit, refusal));
}

/* box.update(space, key, format, field, argument, ...) */
static bool resolve_update(struct tnt_request *request, struct tnt_refusal *refusal)
{
    struct tnt_tuple rest = request->tuple;
    tnt_tuple_shift(&rest);
    request->tuple.count = 1;
    request->tuple.fields.len -= rest.fields.len;
    struct slice format = tnt_tuple_shift(&rest);
    bool fits = format.len > 0 && format.len % 2 == 0 && format.len == rest.count;
    for (size_t i = 1; fits && i < format.len; i += 2) {
        fits = format.data[i] == 'p' || format.data[i] == 'P';
    }
    request->update = (struct tnt_update){rest.count / 2, {.rest = rest.fields}, format};
    return (fits && tnt_update_check(request->update, refusal)) ||
           tnt_refuse(refusal, TNT_PROCEDURE_FAILED,
                      "box.update takes a space, a key and a format with one of %s and p for each "
                      "of up to %d operations, then each one's field in decimal and its argument",
                      TNT_OPERATION_SIGNS, TNT_MAX_OPERATIONS);
}

static bool resolve(struct tnt_request *request, const struct procedure *procedure,
                    struct tnt_refusal *refusal)
{
    request->action = procedure->action;
    request->flags |= procedure->flags;
    if (request->action == TNT_TIME || request->action == TNT_TIME64) {
        return true;
    }
    if (!tnt_take_number(&request->tuple, "space", &request->space, refusal)) {
        return false;
    }
    if (request->action == TNT_SELECT) {
        return resolve_select(request, procedure, refusal);
    }
    return request->action != TNT_UPDATE || resolve_update(request, refusal);
}

bool tnt_procedure_resolve(struct tnt_request *request, struct tnt_refusal *refusal)
{
    for (size_t i = 0; i < COUNT_OF(procedures); i++) {
        if (slice_is(request->procedure, procedures[i].name)) {
            return resolve(request, &procedures[i], refusal);
        }
    }
    return !slice_starts_with(request->procedure, slice_of_text("box.")) ||
           tnt_refuse(refusal, TNT_NO_PROCEDURE, "there is no procedure %s: this server has no Lua",
                      text_show(request->procedure).text);
}
