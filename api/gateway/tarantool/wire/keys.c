#include "api/gateway/tarantool/wire/keys.h"

static size_t width_of(enum tnt_field_type type)
{
    return type == TNT_NUM ? 4 : 8;
}

static bool fits(const struct tnt_part *part, struct slice field)
{
    return part->type == TNT_STR || field.len == width_of(part->type);
}

static void append_part(const struct tnt_index *index, size_t at, struct slice field,
                        struct buffer *out)
{
    enum tnt_field_type type = index->parts[at].type;
    /* Zero bytes at the end set no bit. */
    while (type == TNT_STR && index->type == TNT_BITSET && field.len > 0 &&
           field.data[field.len - 1] == '\0') {
        field.len--;
    }
    tnt_append_key_part(out, field, type == TNT_STR ? 0 : width_of(type));
}

static void append_start(const struct tnt_index *index, struct buffer *out)
{
    if (index->number > 0) {
        buffer_append_byte(out, index->number);
    }
}

static bool check_field(const struct tnt_part *part, struct tnt_tuple tuple,
                        struct tnt_refusal *refusal)
{
    if (part->field >= tuple.count) {
        return tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS,
                          "the tuple lacks field %u, which is indexed", part->field);
    }
    return fits(part, tnt_tuple_field(tuple, part->field)) ||
           tnt_refuse(refusal, TNT_KEY_FIELD_TYPE, "field %u is a %s, and must have %zu bytes",
                      part->field, tnt_field_type_name(part->type), width_of(part->type));
}

bool tnt_check_tuple(const struct tnt_schema *space, struct tnt_tuple tuple,
                     struct tnt_refusal *refusal)
{
    for (size_t i = 0; i < space->index_count; i++) {
        for (size_t j = 0; j < space->indexes[i].part_count; j++) {
            if (!check_field(&space->indexes[i].parts[j], tuple, refusal)) {
                return false;
            }
        }
    }
    return space->cardinality == 0 || tuple.count == space->cardinality ||
           tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "a tuple of space %u must have %u fields",
                      space->number, space->cardinality);
}

bool tnt_key_of_tuple(const struct tnt_index *index, struct tnt_tuple tuple, struct buffer *out)
{
    append_start(index, out);
    for (size_t i = 0; i < index->part_count; i++) {
        const struct tnt_part *part = &index->parts[i];
        struct slice field = tnt_tuple_field(tuple, part->field);
        if (part->field >= tuple.count || !fits(part, field)) {
            return false;
        }
        append_part(index, i, field, out);
    }
    return true;
}

bool tnt_check_key(const struct tnt_index *index, struct tnt_tuple key, bool may_be_partial,
                   struct tnt_refusal *refusal)
{
    if (key.count > index->part_count || (key.count < index->part_count && !may_be_partial)) {
        return tnt_refuse(refusal, may_be_partial ? TNT_KEY_PART_COUNT : TNT_EXACT_MATCH,
                          "the key has %u parts, and index %u has %zu", key.count, index->number,
                          index->part_count);
    }
    for (size_t i = 0; key.count > 0; i++) {
        const struct tnt_part *part = &index->parts[i];
        struct slice field = tnt_tuple_shift(&key);
        if (!fits(part, field) && field.len != 4) {
            return tnt_refuse(refusal, TNT_KEY_FIELD_TYPE,
                              "key part %zu is a %s, and must have %zu bytes", i,
                              tnt_field_type_name(part->type), width_of(part->type));
        }
    }
    return true;
}

void tnt_append_key(const struct tnt_index *index, struct tnt_tuple key, struct buffer *out)
{
    append_start(index, out);
    for (size_t i = 0; key.count > 0; i++) {
        append_part(index, i, tnt_tuple_shift(&key), out);
    }
}

void tnt_describe_index(const struct tnt_index *index, struct buffer *out)
{
    buffer_append_text(out, index->type == TNT_BITSET ? "bits(" : "(");
    for (size_t i = 0; i < index->part_count; i++) {
        buffer_printf(out, "%s%u %s", i > 0 ? ", " : "", index->parts[i].field,
                      tnt_field_type_name(index->parts[i].type));
    }
    buffer_append_byte(out, ')');
}
