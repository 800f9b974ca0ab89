#include "storage/write/columns.h"

#include <ctype.h>
#include <stdio.h>
#include <sys/stat.h>

#include "api/common/base/text.h"
#include "api/common/records/time_text.h"

#define MEND "replace the table, or choose another"

static const char *const layout_words[SCHEMA_LAYOUTS] = {[SCHEMA_CSV] = "CSV",
                                                         [SCHEMA_JSON] = "JSON",
                                                         [SCHEMA_PLAIN] = "plain",
                                                         [SCHEMA_ROWS] = "declared",
                                                         [SCHEMA_TARANTOOL] = "Tarantool",
                                                         [SCHEMA_SCALEPHANT] = "scalephant"};

bool columns_equal(const struct schema *a, const struct schema *b)
{
    struct buffer x = {0};
    struct buffer y = {0};
    schema_print(a, &x);
    schema_print(b, &y);
    bool are_equal = slice_equal(buffer_slice(&x), buffer_slice(&y));
    buffer_fini(&x);
    buffer_fini(&y);
    return are_equal;
}

bool columns_are_alike(const struct schema *a, const struct schema *b)
{
    struct schema both = {0};
    schema_copy(&both, a);
    bool are_joined = a->layout != SCHEMA_NONE && b->layout != SCHEMA_NONE && schema_join(&both, b);
    schema_fini(&both);
    return are_joined;
}

static bool refuse_shape(const struct schema *present, const struct schema *added,
                         struct error *error)
{
    struct column_names has = schema_show_names(present);
    struct column_names gets = schema_show_names(added);
    if (present->layout == added->layout && strcmp(has.text, gets.text) == 0) {
        return fail_as(error, ERROR_MISFIT,
                       "has columns (%s) with other types or roles than the new records; " MEND,
                       has.text);
    }
    return fail_as(error, ERROR_MISFIT,
                   "has %s columns (%s), and the new records have %s columns (%s); " MEND,
                   layout_words[present->layout], has.text, layout_words[added->layout], gets.text);
}

static struct slice key_name(const struct schema *schema)
{
    const struct column *key = schema_first_key(schema);
    return key != NULL ? key->name : slice_of_text("row numbers");
}

/* Plain records are keys and values like any others, and declared rows are compared as a whole. */
static bool names_its_key(const struct schema *schema)
{
    return schema_stores_text(schema) && schema->count > 0;
}

static bool has_one_key(const struct schema *present, const struct schema *added)
{
    bool are_known = (present->is_numbered || names_its_key(present)) && names_its_key(added);
    return !are_known || slice_equal(key_name(present), key_name(added));
}

/* A member of the type json holds any value. */
static bool keep_types(const struct schema *present, const struct schema *added,
                       struct schema *joined, struct error *error)
{
    for (size_t i = 0; i < MIN(present->count, joined->count); i++) {
        const struct column *column = &present->columns[i];
        if (column->type == COLUMN_JSON && present->layout == SCHEMA_JSON) {
            column_take_type(&joined->columns[i], column);
        } else if (column->type != COLUMN_TEXT && joined->columns[i].type == COLUMN_TEXT) {
            return fail_as(error, ERROR_MISFIT,
                           "has got the type %s for its column \"%s\" meanwhile, which cannot take "
                           "the %s of the new records",
                           column_show_type(column).text, text_show(column->name).text,
                           column_show_type(schema_find(added, column->name)).text);
        }
    }
    return true;
}

/* JSON and plain records can be read without their columns, so a table without any takes them. */
bool columns_join(struct schema *present, const struct schema *added, struct error *error)
{
    if (!has_one_key(present, added)) {
        return fail_as(error, ERROR_MISFIT,
                       "is keyed by %s, and the new records by %s; key them alike, " MEND,
                       text_show(key_name(present)).text, text_show(key_name(added)).text);
    }
    if (present->layout == SCHEMA_NONE) {
        return (added->layout != SCHEMA_CSV && added->layout != SCHEMA_ROWS) ||
               fail_as(error, ERROR_MISFIT,
                       "has records without columns, so the new records would lose theirs "
                       "(%s); " MEND,
                       schema_show_names(added).text);
    }
    if (added->layout == SCHEMA_NONE) {
        return fail_as(error, ERROR_CONFLICT,
                       "has columns (%s) that the new records were not checked against, perhaps "
                       "since it has just got them; try again",
                       schema_show_names(present).text);
    }
    struct schema joined = {0};
    schema_copy(&joined, present);
    bool ok = (schema_join(&joined, added) || refuse_shape(present, added, error)) &&
              keep_types(present, added, &joined, error);
    schema_fini(ok ? present : &joined);
    if (ok) {
        *present = joined;
    }
    return ok;
}

static bool is_zone(const char *zone)
{
    char text[sizeof "/usr/share/zoneinfo/" + COLUMN_MAX_ZONE];
    if (isalpha((unsigned char)zone[0])) {
        struct stat file;
        snprintf(text, sizeof text, "/usr/share/zoneinfo/%s", zone);
        return stat(text, &file) == 0 && S_ISREG(file.st_mode);
    }
    int64_t seconds;
    snprintf(text, sizeof text, "2000-01-01T00:00:00%s", zone);
    return (strlen(zone) == strlen("+0100") || strlen(zone) == strlen("+01:00")) &&
           time_text_read(slice_of_text(text), &seconds);
}

bool columns_check_zones(const struct schema *columns, struct error *error)
{
    for (size_t i = 0; i < columns->count; i++) {
        const struct column *column = &columns->columns[i];
        if (column->zone[0] != '\0' && !is_zone(column->zone)) {
            return fail_as(error, ERROR_BAD_REQUEST,
                           "column \"%s\" has the zone %s, which the server's tzdata lacks; give "
                           "one such as Europe/Oslo or +01:00",
                           text_show(column->name).text, column->zone);
        }
    }
    return true;
}

bool columns_keep_last(const struct schema *columns)
{
    bool keeps_last = columns->layout != SCHEMA_ROWS;
    for (size_t i = 0; i < columns->count; i++) {
        keeps_last |= columns->columns[i].role == COLUMN_LAST;
    }
    return keeps_last;
}
