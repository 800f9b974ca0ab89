/*
 * The short cut for JSON Lines: simdjson checks a line, and no tree is built. Where nothing is
 * wanted of a line but that check, most need only be compared with the shape of an earlier one.
 */
#include "api/cli/formats/import/json_shape.h"
#include "api/cli/formats/import/quick.h"
#include "api/common/base/scan.h"
#include "api/common/base/text.h"
#include "api/common/records/number_text.h"

/* A line of another shape costs about as much as this many that fit have saved. */
enum {
    MISS_COST = 3,
    FIRST_CREDIT = 8 * MISS_COST
};

struct quick_json {
    struct simd_parser *parser;
    struct json_shape shape;
    /* Shapes are tried while this is above 0. Then the parser takes the rest of the text at once.
     */
    int64_t credit;
    const char *end;
};

struct quick_json *quick_json_new(void)
{
    struct quick_json *json = memory_new(1, sizeof *json);
    json->parser = simd_parser_new();
    return json;
}

void quick_json_free(struct quick_json *json)
{
    if (json != NULL) {
        simd_parser_free(json->parser);
        json_shape_fini(&json->shape);
        free(json);
    }
}

static bool wants_members(const struct importer *importer)
{
    const struct import_spec *spec = &importer->spec;
    return spec->key != NULL || importer->has_keys || spec->value != NULL || importer->has_values;
}

void quick_json_expect(struct quick_json *json, const struct importer *importer, struct slice text)
{
    json->credit = wants_members(importer) ? 0 : FIRST_CREDIT;
    json->end = text.data + text.len;
    /* Each text has a survey of its own, which must meet the names of each shape. */
    json->shape.parts.len = 0;
    simd_parser_expect(json->parser, text.data, json->credit > 0 ? 0 : text.len);
}

static bool has_control_or_escape(struct slice line)
{
    for (size_t at = 0; at < line.len; at += SCAN_BYTES) {
        __m128i bytes = scan_load(line.data + at);
        if (((scan_controls(bytes) | scan_equal(bytes, '\\')) & scan_first(line.len - at)) != 0) {
            return true;
        }
    }
    return false;
}

/* Whether the text starts with \uDX, where X is one of `digits`. */
static bool starts_with_surrogate(struct slice text, const char *digits)
{
    return text.len >= 6 && text.data[0] == '\\' && text.data[1] == 'u' &&
           (text.data[2] == 'd' || text.data[2] == 'D') && text.data[3] != '\0' &&
           strchr(digits, text.data[3]) != NULL;
}

/* JSON parsers differ on control characters, NULs and half surrogate pairs. */
static bool is_beyond_dispute(struct slice line)
{
    static const char high[] = "89abAB";
    static const char low[] = "cdefCDEF";
    if (!has_control_or_escape(line)) {
        return true;
    }
    for (size_t at = 0; at < line.len; at++) {
        if ((uint8_t)line.data[at] < ' ' && line.data[at] != '\t') {
            return false;
        }
        if (line.data[at] != '\\') {
            continue;
        }
        struct slice escape = slice_after(line, at);
        if (starts_with_surrogate(escape, high)) {
            if (!starts_with_surrogate(slice_after(escape, 6), low)) {
                return false;
            }
            at += 6;
        } else if (starts_with_surrogate(escape, low) ||
                   slice_starts_with(escape, slice_of_text("\\u0000"))) {
            return false;
        }
        at++;
    }
    return true;
}

struct object {
    struct slice text;
    const struct simd_member *members;
    size_t count;
};

/* The exact name comes first, then the name with _hex, then the name in another letter case. */
static const struct simd_member *find_member(struct object object, struct slice name, bool *is_hex)
{
    const struct simd_member *hex = NULL;
    const struct simd_member *other_case = NULL;
    *is_hex = false;
    for (size_t i = 0; i < object.count; i++) {
        const struct simd_member *member = &object.members[i];
        struct slice own = slice_of(member->name, member->name_len);
        if (slice_equal(own, name)) {
            return member;
        }
        if (own.len == name.len + 4 && slice_starts_with(own, name) &&
            slice_is(slice_after(own, name.len), "_hex")) {
            hex = member;
        } else if (other_case == NULL && own.len == name.len && text_equal_nocase(own, name)) {
            other_case = member;
        }
    }
    *is_hex = hex != NULL;
    return hex != NULL ? hex : other_case;
}

/* simdjson keeps no number's text. That of an integer follows from its value, but for -0. */
static bool take_member(struct importer *importer, struct object object, const char *name,
                        struct buffer *scratch, enum byte_form *form, struct slice *text)
{
    bool is_hex;
    const struct simd_member *member = find_member(object, slice_of_text(name), &is_hex);
    if (member == NULL || (member->type != SIMD_STRING && member->type != SIMD_INTEGER)) {
        importer->shuns_quick_json = true;
        return false;
    }
    if (is_hex) {
        *form = BYTE_FORM_HEX;
    }
    if (member->type == SIMD_STRING) {
        *text = slice_of(member->string, member->string_len);
        return true;
    }
    scratch->len = 0;
    scratch->len = number_text_write_i64(member->integer, buffer_extend(scratch, NUMBER_TEXT_ROOM));
    *text = buffer_slice(scratch);
    return member->integer != 0 || !slice_contains(object.text, slice_of_text("-0"));
}

static bool fits_shape(struct quick_json *json, struct slice text)
{
    if (json->credit <= 0) {
        return false;
    }
    bool fits = json_shape_fits(&json->shape, text);
    json->credit += fits ? 1 : -MISS_COST;
    if (json->credit <= 0) {
        simd_parser_expect(json->parser, text.data, (size_t)(json->end - text.data));
    }
    return fits;
}

/* Sets the object's count, unless its shape was enough. */
static bool check_line(struct quick_json *json, struct slice line, struct object *object)
{
    struct slice text = object->text;
    if (fits_shape(json, text)) {
        /* Not all that is trimmed is space to JSON. */
        return text.len == line.len || is_beyond_dispute(line);
    }
    if (!is_beyond_dispute(line) ||
        !simd_parser_read(json->parser, text.data, text.len, &object->count)) {
        return false;
    }
    if (json->credit > 0) {
        json_shape_learn(&json->shape, text);
    }
    return true;
}

bool quick_json_read(struct importer *importer, struct quick_json *json, struct slice line,
                     struct import_record *record)
{
    const struct import_spec *spec = &importer->spec;
    struct slice text = text_trim(line);
    struct object object = {.text = text};
    if (importer->shuns_quick_json || !slice_starts_with(text, slice_of_text("{")) ||
        !check_line(json, line, &object)) {
        return false;
    }
    record->value = text;
    importer->key_form = spec->key_form;
    importer->value_form = spec->value_form;
    /* The parser has not seen a line whose shape was enough. */
    if (!wants_members(importer) && (object.count == 0 || spec->skips_survey)) {
        return true;
    }
    bool wants_key = spec->key != NULL || importer->has_keys;
    bool wants_value = spec->value != NULL || importer->has_values;
    if (wants_value && spec->value == NULL && object.count > 2) {
        return false;
    }
    object.members = simd_parser_members(json->parser);
    for (size_t i = 0; importer_surveys_members(importer) && i < object.count; i++) {
        const struct simd_member *member = &object.members[i];
        survey_add_member(&importer->survey, slice_of(member->name, member->name_len));
    }
    const char *key = spec->key != NULL ? spec->key : "key";
    const char *value = spec->value != NULL ? spec->value : "value";
    if (wants_key && !take_member(importer, object, key, &importer->key_text, &importer->key_form,
                                  &record->key)) {
        return false;
    }
    return !wants_value || take_member(importer, object, value, &importer->value_text,
                                       &importer->value_form, &record->value);
}
