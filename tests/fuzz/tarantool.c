/* The first byte says whether the rest is a tarantool.cfg, or a request and then a stored tuple. */
#include "api/gateway/tarantool/wire/keys.h"
#include "api/gateway/tarantool/wire/procedures.h"
#include "tests/fuzz/fuzz.h"

static struct tnt_part parts[] = {
    {.field = 0, .type = TNT_STR}, {.field = 1, .type = TNT_NUM}, {.field = 2, .type = TNT_NUM64}};
static const struct tnt_schema schema = {
    .indexes = {{.type = TNT_TREE, .parts = parts, .part_count = COUNT_OF(parts)},
                {.number = 1, .type = TNT_BITSET, .parts = parts, .part_count = 1}},
    .index_count = 2};

static void read_config(struct slice text)
{
    struct tnt_config config;
    struct error error;
    struct buffer description = {0};
    bool ok = tnt_config_parse(&config, text, &error);
    for (size_t i = 0; ok && i < config.count; i++) {
        const struct tnt_schema *space = &config.spaces[i];
        require(i == 0 || space[-1].number < space->number);
        require(space->indexes[0].unique == TNT_ON);
        for (size_t j = 0; j < space->index_count; j++) {
            require(space->indexes[j].number == j && space->indexes[j].part_count > 0);
            tnt_describe_index(&space->indexes[j], &description);
        }
    }
    buffer_fini(&description);
    tnt_config_fini(&config);
}

static int sign(int number)
{
    return (number > 0) - (number < 0);
}

static int compare_by_parts(struct tnt_tuple a, struct tnt_tuple b)
{
    int order = slice_compare(tnt_tuple_shift(&a), tnt_tuple_shift(&b));
    for (size_t i = 1; order == 0 && i < COUNT_OF(parts); i++) {
        uint64_t x = tnt_field_number(tnt_tuple_shift(&a));
        uint64_t y = tnt_field_number(tnt_tuple_shift(&b));
        order = (x > y) - (x < y);
    }
    return sign(order);
}

/* Stored keys must sort as their parts do. */
static void compare_keys(struct tnt_tuple key, struct tnt_tuple stored)
{
    struct buffer wanted = {0};
    struct buffer found = {0};
    struct tnt_refusal refusal;
    bool has_key = tnt_key_of_tuple(schema.indexes, stored, &found);
    require(has_key == tnt_check_tuple(&schema, stored, &refusal));
    if (tnt_check_key(schema.indexes, key, true, &refusal)) {
        tnt_append_key(schema.indexes, key, &wanted);
        int order = sign(slice_compare(buffer_slice(&wanted), buffer_slice(&found)));
        require(!has_key || key.count < COUNT_OF(parts) || order == compare_by_parts(key, stored));
    }
    tnt_key_of_tuple(&schema.indexes[1], stored, &found);
    buffer_fini(&wanted);
    buffer_fini(&found);
}

static bool update(struct tnt_update operations, struct tnt_tuple old, struct tnt_reply *reply,
                   struct tnt_refusal *refusal)
{
    struct buffer bytes = {0};
    struct tnt_tuple changed;
    bool ok = tnt_update_apply(operations, old, &bytes, refusal);
    require(!ok || tnt_tuple_parse(&changed, buffer_slice(&bytes)));
    for (uint32_t i = 0; ok && i < MIN(old.count, 8); i++) {
        require(tnt_update_may_change(operations, i) ||
                slice_equal(tnt_tuple_field(old, i), tnt_tuple_field(changed, i)));
    }
    ok = ok && tnt_reply_add(reply, changed, refusal);
    buffer_fini(&bytes);
    return ok;
}

static void answer(struct slice message, struct slice record)
{
    struct tnt_request request;
    struct tnt_refusal refusal;
    bool ok = tnt_decode(&request, message, &refusal) &&
              (request.action != TNT_CALL || tnt_procedure_resolve(&request, &refusal));
    struct buffer out = {0};
    struct tnt_reply reply = tnt_reply_start(&out, &request, 300);
    struct tnt_tuple stored;
    if (ok && tnt_tuple_parse(&stored, record)) {
        compare_keys(request.tuple, stored);
        ok = request.action == TNT_UPDATE ? update(request.update, stored, &reply, &refusal)
                                          : tnt_reply_add(&reply, request.tuple, &refusal);
    }
    tnt_reply_finish(&reply, ok ? NULL : &refusal);
    require(tnt_measure(buffer_slice(&out)) == out.len);
    buffer_fini(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    struct slice input = slice_of(data + 1, size - 1);
    size_t len = tnt_measure(input);
    if (data[0] & 1) {
        read_config(input);
    } else if (len > 0 && len <= input.len) {
        struct slice message = exact_copy(slice_of(input.data, len));
        answer(message, slice_after(input, len));
        frames_free(&message, 1);
    }
    return 0;
}
