#include "api/cli/formats/import/folders.h"

#include <ctype.h>

#include "api/cli/formats/export.h"
#include "api/cli/formats/import/column_name.h"
#include "api/common/base/text.h"
#include "api/common/records/json_text.h"
#include "api/common/records/numeral.h"

/* Undoes the %XX that stands for a byte which a folder's name cannot have. */
static void decode(struct slice text, struct buffer *out)
{
    out->len = 0;
    for (size_t i = 0; i < text.len; i++) {
        const char *at = text.data + i;
        if (*at == '%' && i + 2 < text.len && isxdigit((uint8_t)at[1]) &&
            isxdigit((uint8_t)at[2])) {
            buffer_append_byte(out, (uint8_t)strtoul((char[]){at[1], at[2], '\0'}, NULL, 16));
            i += 2;
        } else {
            buffer_append_byte(out, (uint8_t)*at);
        }
    }
}

static bool is_wanted(const struct import_spec *spec, const struct csv_row *header,
                      const struct slice_list *names, const char *name)
{
    size_t column;
    if (column_name_find(header, name, &column) > 0) {
        return false;
    }
    for (size_t i = 0; i < names->count; i++) {
        if (slice_is(names->items[i], name)) {
            return false;
        }
    }
    const struct schema *table = spec->table_columns;
    if (table != NULL && schema_find_any_case(table, slice_of_text(name)) != NULL) {
        return true;
    }
    bool is_closed = table != NULL && table->layout == SCHEMA_CSV && !spec->may_lack_columns;
    return spec->adds_folders && !is_closed;
}

bool folders_find(const struct import_spec *spec, const struct csv_row *header,
                  struct slice_list *names, struct slice_list *values, struct error *error)
{
    const char *path = spec->path;
    const char *end = path != NULL ? strrchr(path, '/') : NULL;
    struct slice rest = slice_of(path, end != NULL ? (size_t)(end - path) : 0);
    struct buffer name = {0};
    struct buffer value = {0};
    bool ok = true;
    while (ok && rest.len > 0) {
        struct slice folder = slice_cut(&rest, '/');
        struct slice after = folder;
        struct slice before = slice_cut(&after, '=');
        decode(before, &name);
        decode(slice_is(after, "__HIVE_DEFAULT_PARTITION__") ? slice_of("", 0) : after, &value);
        if (before.len > 0 && before.len < folder.len &&
            is_wanted(spec, header, names, buffer_text(&name))) {
            slice_list_add(names, buffer_slice(&name));
            slice_list_add(values, buffer_slice(&value));
            ok = (text_is_utf8(buffer_slice(&name)) && text_is_utf8(buffer_slice(&value))) ||
                 fail(error, "the folder %s names a column, but is not UTF-8",
                      text_show(folder).text);
        }
    }
    buffer_fini(&name);
    buffer_fini(&value);
    return ok;
}

bool folders_open(struct importer *importer, struct error *error)
{
    return folders_find(&importer->spec, &importer->header, &importer->folder_names,
                        &importer->folder_values, error);
}

void folders_write_member(const struct importer *importer, size_t index, struct buffer *out)
{
    struct slice value = importer->folder_values.items[index];
    struct numeral number = numeral_read(value);
    json_write_string(out, importer->folder_names.items[index]);
    buffer_append_byte(out, ':');
    if (value.len == 0) {
        buffer_append_text(out, "null");
    } else if (number.kind == NUMERAL_INTEGER && !number.is_loose) {
        buffer_append(out, value);
    } else {
        json_write_string(out, value);
    }
}
