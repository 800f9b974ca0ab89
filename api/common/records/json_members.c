#include "api/common/records/json_members.h"

#include "api/common/base/scan.h"
#include "api/common/records/json_text.h"

enum {
    /* Up to this many names are compared pair by pair. */
    FEW_MEMBERS = 32
};

void json_members_fini(struct json_members *members)
{
    free(members->items);
    buffer_fini(&members->copy);
}

static bool read_string(struct json_cursor *cursor, struct slice *text)
{
    char *start = cursor->at + 1;
    cursor->has_escape = false;
    if (!json_skip_string(cursor)) {
        return false;
    }
    size_t len = (size_t)(cursor->at - 1 - start);
    *text = slice_of(start, cursor->has_escape ? json_unescape(start, len) : len);
    return true;
}

static bool read_member(struct json_members *members, struct json_cursor *cursor,
                        const char *original)
{
    if (members->count == members->capacity) {
        members->items = memory_reserve(members->items, &members->capacity, members->count + 1,
                                        sizeof *members->items);
    }
    struct json_member *member = &members->items[members->count++];
    if (!read_string(cursor, &member->name)) {
        return false;
    }
    if (!json_take(cursor, ':')) {
        return json_refuse(cursor, "a colon");
    }
    const char *start = cursor->at;
    bool is_other = *start == '{' || *start == '[' || *start == 't' || *start == 'f';
    member->kind = is_other ? MEMBER_OTHER : *start == 'n' ? MEMBER_NULL : MEMBER_NUMBER;
    member->kind = *start == '"' ? MEMBER_STRING : member->kind;
    if (!(*start == '"' ? read_string(cursor, &member->text) : json_skip_value(cursor))) {
        return false;
    }
    struct slice source =
        slice_of(original + (start - members->copy.data), (size_t)(cursor->at - start));
    while (is_other && (uint8_t)source.data[source.len - 1] <= ' ') {
        source.len--;
    }
    member->source = source;
    if (member->kind != MEMBER_STRING) {
        member->text = source;
    }
    return true;
}

static bool read_object(struct json_members *members, struct json_cursor *cursor,
                        const char *original)
{
    if (!json_take(cursor, '{')) {
        return json_refuse(cursor, "an object");
    }
    if (json_take(cursor, '}')) {
        return true;
    }
    do {
        if (!read_member(members, cursor, original)) {
            return false;
        }
    } while (json_take(cursor, ','));
    return json_take(cursor, '}') || json_refuse(cursor, "a comma or a closing bracket");
}

bool json_members_read(struct json_members *members, struct slice text)
{
    members->count = 0;
    buffer_set(&members->copy, text);
    memset(buffer_extend(&members->copy, SCAN_BYTES), 0, SCAN_BYTES);
    struct json_cursor cursor = {.at = members->copy.data, .expected = "the end"};
    bool ok = read_object(members, &cursor, text.data);
    members->expected = cursor.expected;
    members->offset = (size_t)(cursor.at - members->copy.data);
    return ok && members->offset == text.len;
}

static int compare_names(const void *a, const void *b, void *items)
{
    const struct json_member *members = items;
    return slice_compare(members[*(const size_t *)a].name, members[*(const size_t *)b].name);
}

static const struct json_member *find_repeat_by_sorting(const struct json_members *members)
{
    size_t *order = memory_new(members->count, sizeof *order);
    for (size_t i = 0; i < members->count; i++) {
        order[i] = i;
    }
    qsort_r(order, members->count, sizeof *order, compare_names, members->items);
    const struct json_member *repeat = NULL;
    for (size_t i = 1; repeat == NULL && i < members->count; i++) {
        if (compare_names(&order[i - 1], &order[i], members->items) == 0) {
            repeat = &members->items[order[i]];
        }
    }
    free(order);
    return repeat;
}

const struct json_member *json_members_find_repeat(const struct json_members *members)
{
    if (members->count > FEW_MEMBERS) {
        return find_repeat_by_sorting(members);
    }
    for (size_t i = 1; i < members->count; i++) {
        struct slice name = members->items[i].name;
        for (size_t j = 0; j < i; j++) {
            /* Even an empty name has a byte: its closing quote. */
            struct slice other = members->items[j].name;
            if (other.len == name.len && other.data[0] == name.data[0] &&
                slice_equal(other, name)) {
                return &members->items[i];
            }
        }
    }
    return NULL;
}
