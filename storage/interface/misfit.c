/* The messages for records that do not fit. */
#include <ctype.h>

#include "api/common/base/text.h"
#include "storage/catalog/names.h"
#include "storage/interface/commit_private.h"

bool misfit_name_table(struct catalog *catalog, struct table *table, struct error *error)
{
    return fail_more(error, "table %s %s", names_label(catalog, table_id(table)).text,
                     error->message);
}

/* The command may be pasted into a shell, so it has no name that needs more than quotes. */
static void advise_alter(struct buffer *out, const char *table, struct slice name)
{
    bool is_safe = name.len > 0 && name.len < 100;
    for (size_t i = 0; i < name.len; i++) {
        uint8_t byte = (uint8_t)name.data[i];
        is_safe &= byte < 0x80 && (isalnum(byte) || byte == '_' || byte == ' ');
    }
    const char *quote = is_safe && memchr(name.data, ' ', name.len) != NULL ? "'" : "";
    buffer_printf(out, "to make the column text, run: yakjob alter %s --type \"%s%s%s text\"",
                  table, quote, is_safe ? name.data : "COLUMN", quote);
}

bool misfit_explain(struct catalog *catalog, struct table *table, const struct fit *fit,
                    const char *record, bool is_load, struct error *error)
{
    struct table_label label = names_label(catalog, table_id(table));
    struct buffer rest = {0};
    if (fit->too_narrow != NULL) {
        buffer_append_text(&rest, is_load ? "; if that means null, say so with --null, or " : "; ");
        advise_alter(&rest, label.text, fit->too_narrow->name);
    } else if (fit->rules.columns->count > 0) {
        buffer_printf(&rest, "; the columns are %s", schema_show_names(fit->rules.columns).text);
    }
    error_set(error, ERROR_MISFIT, "%.200s does not fit the columns of table %s: %.500s%s", record,
              label.text, error->message, buffer_text(&rest));
    buffer_fini(&rest);
    return false;
}
