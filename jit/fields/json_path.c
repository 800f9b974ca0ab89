#include "jit/fields/json_path.h"

#include "api/common/base/text.h"
#include "jit/sandbox/port.h"

static struct slice name_of(const struct json_node *node)
{
    return slice_of(node->name.data, node->name.len);
}

/* Of members with one name, the last counts. */
static const struct json_node *member_in_any_case(const struct json_node *object, struct slice name)
{
    const struct json_node *found = NULL;
    for (const struct json_node *at = object + 1; at < object + object->span; at += at->span) {
        if (at->name.len != name.len || !text_equal_nocase(name_of(at), name)) {
            continue;
        }
        if (found != NULL && !slice_equal(name_of(found), name_of(at))) {
            port_fail("\"%s\" could be the member \"%s\" or \"%s\"; write it exactly",
                      text_show(name).text, text_show(name_of(found)).text,
                      text_show(name_of(at)).text);
        }
        found = at;
    }
    return found;
}

static const struct json_node *member(const struct json_node *object, struct slice name,
                                      bool is_spelt)
{
    const struct json_node *found = NULL;
    for (const struct json_node *at = object + 1; at < object + object->span; at += at->span) {
        found = slice_equal(name_of(at), name) ? at : found;
    }
    return found != NULL || is_spelt ? found : member_in_any_case(object, name);
}

/* An index past the end is how a mapper finds the end, so it does not count as a wrong path. */
static const struct json_node *item(const struct json_node *array, struct slice step,
                                    bool is_last_step, enum sighting *reached)
{
    uint64_t index;
    if (!text_parse_u64(step, UINT64_MAX, &index)) {
        return NULL;
    }
    for (const struct json_node *at = array + 1; at < array + array->span; at += at->span) {
        if (index-- == 0) {
            return at;
        }
    }
    *reached = MAX(*reached, is_last_step ? SIGHTING_WHOLE : SIGHTING_SHORT_ARRAY);
    return NULL;
}

/*
 * Tries the whole path as one step, and then ever shorter first steps. `is_first` says that no
 * step so far was an index above 0: few records may have such an item, so it proves no path wrong.
 */
static const struct json_node *follow(const struct json_node *node, struct slice path,
                                      bool is_spelt, bool is_first, enum sighting *reached)
{
    for (struct slice step = path; node->kind >= JSON_OBJECT;) {
        bool is_array = node->kind != JSON_OBJECT;
        const struct json_node *next = is_array ? item(node, step, step.len == path.len, reached)
                                                : member(node, step, is_spelt);
        if (next != NULL && step.len < path.len) {
            bool stays_first = is_first && (!is_array || next == node + 1);
            *reached = MAX(*reached, SIGHTING_START);
            next = follow(next, slice_after(path, step.len + 1), false, stays_first, reached);
            if (is_array && stays_first && *reached == SIGHTING_START) {
                *reached = SIGHTING_FIRST_ITEM;
            }
        }
        const char *dot = next == NULL ? memrchr(step.data, '.', step.len) : NULL;
        if (dot == NULL) {
            return next;
        }
        step.len = (size_t)(dot - step.data);
    }
    return NULL;
}

const struct json_node *json_path_follow(const struct json_node *root, struct slice path,
                                         bool is_spelt, enum sighting *reached)
{
    const struct json_node *found = follow(root, path, is_spelt, true, reached);
    *reached = found != NULL ? SIGHTING_WHOLE : *reached;
    return found;
}
