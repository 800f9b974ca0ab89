#include "api/cli/formats/import/column_name.h"

#include <locale.h>
#include <wchar.h>

#include "api/common/base/text.h"

/* NULL if it is not text. The caller frees it. */
static wchar_t *widen(struct slice text)
{
    wchar_t *wide = memory_new(text.len + 1, sizeof *wide);
    if (mbsnrtowcs(wide, &text.data, text.len, text.len, &(mbstate_t){0}) == (size_t)-1) {
        free(wide);
        return NULL;
    }
    return wide;
}

bool column_name_equal(struct slice a, struct slice b)
{
    a = text_trim(a);
    b = text_trim(b);
    locale_t utf8 = a.len > 0 && b.len > 0 ? newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL) : NULL;
    if (utf8 == NULL) {
        return text_equal_nocase(a, b);
    }
    locale_t before = uselocale(utf8);
    wchar_t *wide_a = widen(a);
    wchar_t *wide_b = widen(b);
    bool same = wide_a != NULL && wide_b != NULL && wcscasecmp(wide_a, wide_b) == 0;
    free(wide_a);
    free(wide_b);
    uselocale(before);
    freelocale(utf8);
    return same;
}

size_t column_name_find(const struct csv_row *header, const char *name, size_t *column)
{
    size_t matches = 0;
    for (size_t i = header->count; i-- > 0;) {
        if (column_name_equal(csv_cell(header, i), slice_of_text(name))) {
            *column = i;
            matches++;
        }
    }
    return matches;
}

void column_name_add_new(struct schema *all, const struct schema *own)
{
    for (size_t i = 0; i < all->count; i++) {
        if (schema_find_any_case(own, all->columns[i].name) == NULL) {
            return;
        }
    }
    bool is_first = all->count == 0;
    for (size_t i = 0; i < own->count; i++) {
        if (is_first || schema_find_any_case(all, own->columns[i].name) == NULL) {
            schema_add_copy(all, &own->columns[i]);
        }
    }
}
