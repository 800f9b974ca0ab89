/* JSON Lines. Bytes that are not text come as NAME_hex members, which is how dumps write them. */
#include <inttypes.h>
#include <jansson.h>

#include "api/base/text.h"
#include "api/formats/import/importer.h"

struct member {
    json_t *json;
    bool is_hex;
};

static struct member find_member(json_t *object, const char *name)
{
    struct member member = {json_object_get(object, name), false};
    if (member.json == NULL) {
        char *hex_name = memory_format("%s_hex", name);
        member = (struct member){json_object_get(object, hex_name), true};
        free(hex_name);
    }
    for (void *at = json_object_iter(object); member.json == NULL && at != NULL;
         at = json_object_iter_next(object, at)) {
        if (strcasecmp(json_object_iter_key(at), name) == 0) {
            member = (struct member){json_object_iter_value(at), false};
        }
    }
    return member;
}

/* With 15 digits a number comes out as people write it, unless that would change it. */
static void write_json(const json_t *json, struct buffer *out)
{
    size_t flags = JSON_COMPACT | JSON_ENCODE_ANY;
    char *text = json_dumps(json, flags | JSON_REAL_PRECISION(15));
    json_t *again = json_loads(text, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    if (!json_equal(json, again)) {
        free(text);
        text = json_dumps(json, flags);
    }
    if (text == NULL) {
        memory_exhausted();
    }
    buffer_set(out, slice_of_text(text));
    json_decref(again);
    free(text);
}

struct line {
    json_t *json;
    uint64_t number;
    /* It has an integer beyond 64 bits, so all its numbers were read as doubles. */
    bool is_rounded;
};

static bool take_member(const struct line *line, const char *name, struct buffer *text,
                        enum cell_form *form, struct error *error)
{
    struct member member = find_member(line->json, name);
    if (member.json == NULL || json_is_null(member.json)) {
        return fail(error, "line %" PRIu64 " has %s \"%s\"", line->number,
                    member.json == NULL ? "no" : "null for", text_show(slice_of_text(name)).text);
    }
    *form = member.is_hex ? CELL_HEX : *form;
    if (json_is_string(member.json)) {
        buffer_set(text, slice_of(json_string_value(member.json), json_string_length(member.json)));
    } else {
        write_json(member.json, text);
    }
    buffer_text(text);
    return json_is_string(member.json) || !line->is_rounded ||
           fail(error, "line %" PRIu64 " has an integer beyond 64 bits; write it as a string",
                line->number);
}

static bool parse(struct slice text, struct line *line, struct error *error)
{
    size_t flags = JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES;
    json_error_t problem;
    line->json = json_loadb(text.data, text.len, flags, &problem);
    line->is_rounded =
        line->json == NULL && json_error_code(&problem) == json_error_numeric_overflow;
    if (line->is_rounded) {
        line->json = json_loadb(text.data, text.len, flags | JSON_DECODE_INT_AS_REAL, &problem);
    }
    if (line->json == NULL && text_trim(text).data[0] != '[') {
        return fail(error, "line %" PRIu64 " is not one JSON value: %s; `jq -c` writes one a line",
                    line->number, text_show_line(slice_of_text(problem.text)).text);
    }
    return json_is_object(line->json) ||
           fail(error,
                "line %" PRIu64 " is not a JSON object; `jq -c '.[]'` turns an array into lines",
                line->number);
}

static bool take_record(struct importer *importer, const struct line *line,
                        struct import_record *record, struct error *error)
{
    const struct import_spec *spec = &importer->spec;
    if (importer->records == 0) {
        importer->has_keys = find_member(line->json, "key").json != NULL;
        importer->has_values = importer->has_keys && json_object_size(line->json) == 2 &&
                               find_member(line->json, "value").json != NULL;
    }
    if (spec->needs_keys && spec->key == NULL && !importer->has_keys) {
        const char *first = json_object_iter_key(json_object_iter(line->json));
        importer->first_member = memory_copy(slice_of_text(first != NULL ? first : "key"));
        importer->spec.key = importer->first_member;
    }
    importer->key_form = spec->key_form;
    importer->value_form = spec->value_form;
    if (spec->key != NULL || importer->has_keys) {
        if (!take_member(line, spec->key ? spec->key : "key", &importer->key_text,
                         &importer->key_form, error)) {
            return false;
        }
        record->key = buffer_slice(&importer->key_text);
    }
    if (spec->value == NULL && !importer->has_values) {
        return true;
    }
    if (spec->value == NULL && json_object_size(line->json) > 2) {
        return fail(error,
                    "line %" PRIu64 " has members besides key and value, unlike the first; "
                    "pass --value value to leave them out",
                    line->number);
    }
    bool ok = take_member(line, spec->value ? spec->value : "value", &importer->value_text,
                          &importer->value_form, error);
    record->value = buffer_slice(&importer->value_text);
    return ok;
}

static unsigned kinds_of_member(const struct json_member *member)
{
    struct slice text = slice_of(member->text, member->text_len);
    if (member->kind != MEMBER_NUMBER) {
        return member->kind == MEMBER_NULL ? 0 : NUMERAL_TEXT;
    }
    for (size_t i = 0; i < text.len; i++) {
        if (strchr(".eE", text.data[i]) != NULL) {
            return NUMERAL_REAL;
        }
    }
    return numeral_read(text).kind;
}

/* From the text, as the tree of a line with a very long integer has only doubles. */
static void survey_members(struct importer *importer, struct slice text)
{
    if (importer->members == NULL) {
        importer->members = json_members_new();
    }
    const struct json_member *members;
    size_t count;
    if (!json_members_read(importer->members, text.data, text.len, &members, &count)) {
        importer->survey.has_overflowed = true;
        return;
    }
    for (size_t i = 0; i < count; i++) {
        survey_add_member(&importer->survey, slice_of(members[i].name, members[i].name_len),
                          kinds_of_member(&members[i]));
    }
}

bool import_json_next(struct importer *importer, struct import_record *record, bool *found,
                      struct error *error)
{
    struct slice text;
    do {
        if (!lines_next(&importer->lines, &text, error)) {
            return false;
        }
        *found = text.data != NULL;
        record->value = text_trim(text);
    } while (*found && record->value.len == 0);
    if (!*found) {
        return true;
    }
    struct line line = {.number = importer->line = importer->lines.number};
    bool ok = lines_check_utf8(&importer->lines, text, error) && parse(text, &line, error) &&
              take_record(importer, &line, record, error);
    json_decref(line.json);
    if (ok && importer_surveys_members(importer)) {
        survey_members(importer, record->value);
    }
    return ok;
}
