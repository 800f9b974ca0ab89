/* The top-level members of a JSON object, with numbers and nested values as they are written. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTNEXTLINE(performance-enum-size): C17 cannot give it a smaller type. */
enum member_kind {
    MEMBER_NULL,
    MEMBER_NUMBER,
    /* Its text is unescaped. */
    MEMBER_STRING,
    /* An object, an array or a truth value. */
    MEMBER_OTHER,
};

struct json_member {
    const char *name;
    size_t name_len;
    enum member_kind kind;
    const char *text;
    size_t text_len;
};

struct json_members;

struct json_members *json_members_new(void);
/* NULL is allowed. */
void json_members_free(struct json_members *reader);
/* False unless the text is one object. The members are valid until the next call. */
bool json_members_read(struct json_members *reader, const char *text, size_t len,
                       const struct json_member **members, size_t *count);

#ifdef __cplusplus
}
#endif
