#include "api/cli/formats/json_array.h"

#include <inttypes.h>

void json_array_fini(struct json_array *array)
{
    buffer_fini(&array->source);
}

static bool is_punctuation(char byte)
{
    return byte == '{' || byte == '}' || byte == '[' || byte == ']' || byte == ',' || byte == ':';
}

/* A line break is not allowed here, and must not end the element. It becomes as bad a byte. */
static char pass_in_string(struct json_array *array, char byte)
{
    array->is_in_string = array->is_escaped || byte != '"';
    array->is_escaped = !array->is_escaped && byte == '\\';
    return (char)(byte == '\n' || byte == '\r' ? '\1' : byte);
}

/* Whether its first line leaves an object open, or starts a second one. */
static bool is_bare_series(struct slice text, char line_end)
{
    struct json_array state = {0};
    for (size_t i = 0; i < text.len; i++) {
        char byte = text.data[i];
        if (byte == line_end) {
            return state.depth > 0 && !state.is_in_string;
        }
        if (state.is_in_string) {
            pass_in_string(&state, byte);
            continue;
        }
        if (byte == '{' && state.depth == 0 && i > 0) {
            return true;
        }
        state.is_in_string = byte == '"';
        state.depth += byte == '{';
        state.depth -= byte == '}' && state.depth > 0;
    }
    return false;
}

bool json_array_init(struct json_array *array, struct slice text, char line_end)
{
    bool is_bare = slice_starts_with(text, slice_of_text("{")) && is_bare_series(text, line_end);
    *array = (struct json_array){.is_bare = is_bare, .line_end = line_end, .depth = is_bare};
    return is_bare || slice_starts_with(text, slice_of_text("["));
}

static bool end_element(struct json_array *array, char byte, char **out, struct error *error)
{
    if (array->last == 0 && (byte == ',' || array->has_comma)) {
        return fail(error, "line %" PRIu64 " has a comma too many", array->line_breaks + 1);
    }
    if (array->last != 0) {
        *(*out)++ = '\n';
    }
    array->last = 0;
    array->has_comma = true;
    array->has_closed = byte == ']';
    return true;
}

/* For a byte outside strings that is not white space. */
static bool pass_mark(struct json_array *array, char byte, char **out, struct error *error)
{
    if (array->has_closed) {
        return fail(error,
                    "line %" PRIu64 " has text after the end of the array; a file must be one "
                    "array of objects, or have an object a line",
                    array->line_breaks + 1);
    }
    if (array->depth == 0) {
        array->depth = 1;
        return true;
    }
    if (array->depth == 1 && array->is_bare && byte != '{') {
        return fail(error, "line %" PRIu64 " has text between two objects, or after the last",
                    array->line_breaks + 1);
    }
    if (array->depth == 1 && (byte == ',' || byte == ']')) {
        return end_element(array, byte, out, error);
    }
    if ((uint8_t)byte < ' ' || (array->depth == 1 && byte == '}')) {
        return fail(error, "line %" PRIu64 " is not JSON: it has a stray %s",
                    array->line_breaks + 1, byte == '}' ? "}" : "control character");
    }
    /* Or else `1 2` would become 12. */
    if (array->has_space && array->last != 0 && !is_punctuation(array->last) &&
        !is_punctuation(byte)) {
        *(*out)++ = ' ';
    }
    array->depth += byte == '{' || byte == '[';
    array->depth -= byte == '}' || byte == ']';
    array->is_in_string = byte == '"';
    array->has_space = false;
    array->last = *(*out)++ = byte;
    return !array->is_bare || array->depth > 1 || end_element(array, ',', out, error);
}

bool json_array_split(struct json_array *array, struct buffer *text, size_t start, bool is_last,
                      struct error *error)
{
    buffer_set(&array->source, slice_after(buffer_slice(text), start));
    /* A space of the piece before may come out now, and each bare object gains a line end. */
    buffer_extend(text, 2 + (array->is_bare ? array->source.len / 2 : 0));
    char *out = text->data + start;
    /* A local copy stays in registers. */
    struct json_array state = *array;
    bool ok = true;
    for (size_t i = 0; ok && i < state.source.len; i++) {
        char byte = state.source.data[i];
        state.line_breaks += byte == state.line_end;
        if (state.is_in_string) {
            *out++ = pass_in_string(&state, byte);
        } else if (byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r') {
            state.has_space = true;
        } else {
            ok = pass_mark(&state, byte, &out, error);
        }
    }
    *array = state;
    text->len = (size_t)(out - text->data);
    bool is_whole = array->is_bare ? array->depth == 1 : array->has_closed;
    return ok && (!is_last || is_whole ||
                  fail(error, "%s is cut short, or has a bracket or a quote left open",
                       array->is_bare ? "an object" : "its array"));
}
