/* A JSON object or array, checked in full by simdjson and laid out as an array of its values. */
#pragma once

#include <yakjob/fields.h>

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTNEXTLINE(performance-enum-size): C17 cannot choose the size. */
enum json_kind {
    /* true, false or null */
    JSON_WORD,
    JSON_NUMBER,
    JSON_STRING,
    JSON_OBJECT,
    JSON_ARRAY
};

/* What an object or an array holds follows it. */
struct json_node {
    /* Of a member, unescaped. */
    struct yak_text name;
    /* A string unescaped, null as a null text, and anything else as it is written. */
    struct yak_text text;
    /* The number of nodes from this one to its next sibling. */
    uint32_t span;
    enum json_kind kind;
};

struct json_tree *json_tree_new(void);
/* The root, which lasts until the tree's next parse; or NULL, and what is wrong with the text. */
const struct json_node *json_tree_parse(struct json_tree *tree, const char *text, size_t len,
                                        const char **problem);

#ifdef __cplusplus
}
#endif
