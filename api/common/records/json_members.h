/* The top-level members of a JSON object, with numbers and nested values as they are written. */
#pragma once

#include "api/common/base/buffer.h"

enum member_kind {
    MEMBER_NULL,
    MEMBER_NUMBER,
    /* Its text is unescaped. */
    MEMBER_STRING,
    /* An object, an array or a truth value. */
    MEMBER_OTHER,
};

struct json_member {
    struct slice name;
    enum member_kind kind;
    /* Unless it is a string, this points into the text that was read. */
    struct slice text;
    /* The value as it is written there. */
    struct slice source;
};

/* A zeroed one is ready for use. */
struct json_members {
    /* Valid until the next read. */
    struct json_member *items;
    size_t count;
    size_t capacity;
    struct buffer copy;
    /* After a failure: what should have come, and at which byte. */
    const char *expected;
    size_t offset;
};

void json_members_fini(struct json_members *members);
/* False unless the text is one object, by the grammar of json_text.h. */
bool json_members_read(struct json_members *members, struct slice text);
/* A member whose name another has too, or NULL. */
const struct json_member *json_members_find_repeat(const struct json_members *members);
