/* JSON Lines. Bytes that are not text come as NAME_hex members, which is how dumps write them. */
#include <inttypes.h>

#include "api/cli/formats/import/folders.h"
#include "api/common/base/text.h"
#include "api/common/records/json_text.h"

/* The exact name comes first, then the name with _hex, then the name in another letter case. */
static const struct json_member *find_member(const struct json_members *object, struct slice name,
                                             bool *is_hex)
{
    const struct json_member *hex = NULL;
    const struct json_member *other_case = NULL;
    *is_hex = false;
    for (size_t i = 0; i < object->count; i++) {
        struct slice own = object->items[i].name;
        if (slice_equal(own, name)) {
            return &object->items[i];
        }
        if (own.len == name.len + 4 && slice_starts_with(own, name) &&
            slice_is(slice_after(own, name.len), "_hex")) {
            hex = &object->items[i];
        } else if (other_case == NULL && own.len == name.len && text_equal_nocase(own, name)) {
            other_case = &object->items[i];
        }
    }
    *is_hex = hex != NULL;
    return hex != NULL ? hex : other_case;
}

static bool has_member(const struct json_members *object, const char *name)
{
    bool is_hex;
    return find_member(object, slice_of_text(name), &is_hex) != NULL;
}

/* The object that the longest start of the path names. The path loses that start and its dot. */
static const struct json_member *find_parent(const struct json_members *object, struct slice *path)
{
    for (size_t len = path->len; len-- > 0;) {
        bool is_hex;
        const struct json_member *member =
            path->data[len] == '.' ? find_member(object, slice_of(path->data, len), &is_hex) : NULL;
        if (member != NULL && member->kind == MEMBER_OTHER && member->text.data[0] == '{') {
            *path = slice_after(*path, len + 1);
            return member;
        }
    }
    return NULL;
}

static bool read_object(const struct importer *importer, struct json_members *object,
                        struct slice text, struct error *error)
{
    const char *unit = lines_unit(&importer->lines);
    if (!json_members_read(object, text)) {
        struct slice rest = slice_after(text, object->offset);
        if (object->offset == 0) {
            return fail(error, "%s %" PRIu64 " is not a JSON object: \"%.40s\"", unit,
                        importer->line, text_show_line(text).text);
        }
        return fail(error, "%s %" PRIu64 " is not one JSON value: expected %s at \"%s\"%s", unit,
                    importer->line, object->expected,
                    text_show_line(slice_of(rest.data, MIN(rest.len, 20))).text,
                    importer->lines.is_array || rest.len > 0 ? "" : "; `jq -c` writes one a line");
    }
    const struct json_member *repeat = json_members_find_repeat(object);
    return repeat == NULL || fail(error, "%s %" PRIu64 " has the member \"%s\" twice", unit,
                                  importer->line, text_show(repeat->name).text);
}

/* One that is optional may be missing or null, and is then empty. */
static bool take_member(struct importer *importer, const char *name, bool is_optional,
                        struct buffer *text, enum byte_form *form, struct error *error)
{
    const struct json_members *object = &importer->members;
    struct slice path = slice_of_text(name);
    const struct json_member *member;
    bool is_hex;
    while ((member = find_member(object, path, &is_hex)) == NULL) {
        const struct json_member *parent = find_parent(object, &path);
        if (parent == NULL) {
            break;
        }
        object = &importer->nested;
        if (!read_object(importer, &importer->nested, parent->text, error)) {
            return false;
        }
    }
    text->len = 0;
    buffer_text(text);
    if (member == NULL || member->kind == MEMBER_NULL) {
        return is_optional ||
               fail(error, "%s %" PRIu64 " has %s \"%s\"%s", lines_unit(&importer->lines),
                    importer->line, member == NULL ? "no" : "null for",
                    text_show(slice_of_text(name)).text, import_several_keys_hint(name));
    }
    *form = is_hex ? BYTE_FORM_HEX : *form;
    if (member->kind == MEMBER_OTHER) {
        json_compact(member->text, text);
    } else {
        buffer_append(text, member->text);
    }
    buffer_text(text);
    return true;
}

static bool ask_for_key(const struct json_members *object, struct error *error)
{
    struct schema names = {0};
    for (size_t i = 0; i < object->count; i++) {
        schema_add(&names, object->items[i].name, COLUMN_TEXT, COLUMN_LAST);
    }
    import_ask_for_key(schema_show_names(&names).text, error);
    schema_fini(&names);
    return false;
}

static bool take_record(struct importer *importer, struct import_record *record,
                        struct error *error)
{
    const struct import_spec *spec = &importer->spec;
    const struct json_members *object = &importer->members;
    if (importer->records == 0 && importer->left_out.keyless == 0) {
        importer->has_keys = !spec->numbers_rows && has_member(object, "key");
        if (!importer->has_keys) {
            importer->spec.key = import_choose_key(spec, SCHEMA_JSON);
        }
        bool value_is_key = spec->key != NULL && strcasecmp(spec->key, "value") == 0 &&
                            !byte_form_is_number(spec->value_form);
        importer->has_values = importer->has_keys && object->count == 2 &&
                               has_member(object, "value") && !value_is_key;
    }
    if (spec->needs_keys && spec->key == NULL && !importer->has_keys) {
        return ask_for_key(object, error);
    }
    importer->key_form = spec->key_form;
    importer->value_form = spec->value_form;
    if (spec->key != NULL || importer->has_keys) {
        if (!take_member(importer, spec->key ? spec->key : "key", spec->needs_keys,
                         &importer->key_text, &importer->key_form, error)) {
            return false;
        }
        record->key = buffer_slice(&importer->key_text);
    }
    if (spec->value == NULL && !importer->has_values) {
        return true;
    }
    if (spec->value == NULL && object->count > 2) {
        return fail(error,
                    "%s %" PRIu64 " has members besides key and value, unlike the first; "
                    "pass --value value to leave them out",
                    lines_unit(&importer->lines), importer->line);
    }
    bool ok = take_member(importer, spec->value ? spec->value : "value", false,
                          &importer->value_text, &importer->value_form, error);
    record->value = buffer_slice(&importer->value_text);
    return ok;
}

/* The object has been read, so it is valid. */
static bool convert_object(struct importer *importer, struct slice *text, struct error *error)
{
    if (importer->converter == NULL) {
        return true;
    }
    if (!converter_read_json(importer->converter, *text, &importer->converted, error)) {
        return fail(error, "%s %" PRIu64 ": %s", lines_unit(&importer->lines), importer->line,
                    error->message);
    }
    bool is_same = slice_equal(*text, buffer_slice(&importer->converted));
    *text = buffer_slice(&importer->converted);
    return is_same || read_object(importer, &importer->members, *text, error);
}

static bool add_folders(struct importer *importer, struct slice *text, struct error *error)
{
    if (importer->folder_names.count == 0 || !importer_gives_objects(importer)) {
        return true;
    }
    struct buffer *out = &importer->extended;
    buffer_set(out, slice_of(text->data, text->len - 1));
    size_t count = importer->members.count;
    for (size_t i = 0; i < importer->folder_names.count; i++) {
        if (!has_member(&importer->members, importer->folder_names.items[i].data)) {
            buffer_append(out, slice_of(",", count++ > 0));
            folders_write_member(importer, i, out);
        }
    }
    buffer_append_byte(out, '}');
    *text = buffer_slice(out);
    return read_object(importer, &importer->members, *text, error);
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
    importer->line = importer->lines.number;
    const struct json_members *object = &importer->members;
    if (!lines_check_utf8(&importer->lines, text, error) ||
        !read_object(importer, &importer->members, text, error) ||
        !convert_object(importer, &record->value, error) || !take_record(importer, record, error) ||
        !add_folders(importer, &record->value, error)) {
        return false;
    }
    for (size_t i = 0; importer_surveys_members(importer) && i < object->count; i++) {
        survey_add_member(&importer->survey, object->items[i].name);
    }
    return true;
}
