#include "api/cli/formats/typed/pairs.h"

#include "api/common/base/text.h"

static const enum column_type type_of_form[BYTE_FORMS] = {
    [BYTE_FORM_U64] = COLUMN_I64,
    [BYTE_FORM_I64] = COLUMN_I64,
    [BYTE_FORM_F64] = COLUMN_F64,
};

static void add_column(struct schema *columns, const char *name, enum byte_form form)
{
    struct column *added =
        schema_add(columns, slice_of_text(name), type_of_form[form], COLUMN_LAST);
    added->trait = form == BYTE_FORM_U64 ? COLUMN_RAW : COLUMN_PLAIN;
}

void pairs_describe(const struct exporter *forms, struct schema *columns)
{
    add_column(columns, "key", forms->key_form);
    add_column(columns, "value", forms->value_form);
}

static bool make_cell(struct cell *cell, enum byte_form form, struct slice bytes,
                      struct buffer *text)
{
    cell->type = type_of_form[form];
    if (form == BYTE_FORM_TEXT) {
        cell->text = bytes;
    } else if (!byte_form_is_number(form)) {
        text->len = 0;
        byte_form_write(form, bytes, text);
        cell->text = buffer_slice(text);
    } else if (bytes.len == sizeof(uint64_t)) {
        uint64_t bits = load_u64(bytes.data);
        cell->i64 = (int64_t)(form == BYTE_FORM_U64 ? __builtin_bswap64(bits) : bits);
        memcpy(&cell->f64, &bits, sizeof bits);
    } else {
        return false;
    }
    return true;
}

bool pairs_add(const struct exporter *forms, const struct chunk *records,
               struct row_builder *builder, struct error *error)
{
    struct cell cells[2] = {0};
    struct buffer texts[2] = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i++) {
        struct slice key = chunk_key(records, i);
        bool has_key = make_cell(&cells[0], forms->key_form, key, &texts[0]);
        ok = has_key && make_cell(&cells[1], forms->value_form, chunk_value(records, i), &texts[1])
                 ? row_builder_add(builder, cells, error)
                 : fail(error, "the %s \"%s\" is not the 8 bytes of a number; give %s text",
                        has_key ? "value of key" : "key", text_show(key).text,
                        has_key ? "--values" : "--keys");
    }
    buffer_fini(&texts[0]);
    buffer_fini(&texts[1]);
    return ok;
}
