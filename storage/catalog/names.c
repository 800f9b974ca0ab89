#include "storage/catalog/names.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "api/common/base/fault.h"
#include "api/common/base/text.h"
#include "storage/tables/open_table.h"
#include "storage/tables/upkeep.h"

/* Above what people type, and below the scratch tables of a cluster. */
enum {
    FIRST_NAMED_TABLE = 1000000000,
    END_OF_NAMED_TABLES = 2000000000
};
enum {
    MAX_SUGGESTIONS = 8
};

static bool is_for_names(int64_t id)
{
    return id >= FIRST_NAMED_TABLE && id < END_OF_NAMED_TABLES;
}

static bool exists(struct catalog *catalog, int64_t id, bool *found, struct error *error)
{
    return store_has_table(catalog->store, (uint32_t)id, found, error);
}

static bool name_holds(struct catalog *catalog, const struct table_entry *entry, bool *holds,
                       struct error *error)
{
    *holds = entry->name[0] != '\0' && entry->is_made;
    return *holds || entry->name[0] == '\0' || exists(catalog, entry->number, holds, error);
}

/* Keeps the entries whose names hold. */
static bool list_named(struct catalog *catalog, struct buffer *entries, struct error *error)
{
    bool ok = ledger_list_named_tables(catalog->ledger, entries, error);
    struct table_entry *items = (struct table_entry *)entries->data;
    size_t kept = 0;
    for (size_t i = 0; ok && i < entries->len / sizeof *items; i++) {
        bool holds;
        ok = name_holds(catalog, &items[i], &holds, error);
        items[kept] = items[i];
        kept += ok && holds;
    }
    entries->len = kept * sizeof *items;
    return ok;
}

/* Levenshtein's distance, blind to letter case. */
static size_t distance(struct slice wanted, const char *name)
{
    size_t costs[TABLE_NAME_SIZE];
    size_t len = strlen(name);
    for (size_t j = 0; j <= len; j++) {
        costs[j] = j;
    }
    for (size_t i = 0; i < wanted.len; i++) {
        size_t diagonal = costs[0]++;
        for (size_t j = 1; j <= len; j++) {
            size_t swap =
                diagonal + (tolower((unsigned char)wanted.data[i]) != tolower(name[j - 1]));
            diagonal = costs[j];
            costs[j] = MIN(swap, MIN(costs[j], costs[j - 1]) + 1);
        }
    }
    return costs[len];
}

static int compare_nearness(const void *a, const void *b, void *wanted)
{
    const char *x = ((const struct table_entry *)a)->name;
    const char *y = ((const struct table_entry *)b)->name;
    size_t to_x = distance(*(struct slice *)wanted, x);
    size_t to_y = distance(*(struct slice *)wanted, y);
    return to_x != to_y ? (to_x > to_y) - (to_x < to_y) : strcmp(x, y);
}

static bool refuse_unknown(struct catalog *catalog, struct slice name, struct error *error)
{
    struct buffer entries = {0};
    if (list_named(catalog, &entries, error)) {
        struct table_entry *items = (struct table_entry *)entries.data;
        size_t count = entries.len / sizeof *items;
        struct buffer names = {0};
        if (count > 0) {
            qsort_r(items, count, sizeof *items, compare_nearness, &name);
        }
        for (size_t i = 0; i < MIN(count, MAX_SUGGESTIONS); i++) {
            buffer_printf(&names, "%s%s", i > 0 ? ", " : "; the nearest names are ", items[i].name);
        }
        error_set(error, ERROR_NO_TABLE, "there is no table named \"%s\"%s", text_show(name).text,
                  buffer_text(&names));
        buffer_fini(&names);
    }
    buffer_fini(&entries);
    return false;
}

bool names_find(struct catalog *catalog, struct slice name, uint32_t *id, struct error *error)
{
    struct table_entry entry;
    bool holds;
    if (!ledger_table_by_name(catalog->ledger, name, &entry, error) ||
        !name_holds(catalog, &entry, &holds, error)) {
        return false;
    }
    *id = (uint32_t)entry.number;
    return holds || refuse_unknown(catalog, name, error);
}

/* The ledger keeps an entry for each number that it gave, so none is given twice. */
static bool take_number(struct catalog *catalog, struct slice name, int64_t *id,
                        struct error *error)
{
    for (*id = FIRST_NAMED_TABLE; is_for_names(*id); ++*id) {
        struct table_info info;
        if (!ledger_skip_known_tables(catalog->ledger, id, error) ||
            !store_describe(catalog->store, (uint32_t)*id, &info, error)) {
            return false;
        }
        if (!info.exists && info.changed_ns == 0) {
            return ledger_name_table(catalog->ledger, (uint32_t)*id, name, false, error);
        }
    }
    return fail(error, "no number is left for a new name; rename a numbered table instead");
}

bool names_reserve(struct catalog *catalog, struct slice name, uint32_t *id, bool *is_new,
                   struct error *error)
{
    struct table_entry entry;
    bool holds = false;
    pthread_mutex_lock(&catalog->naming);
    bool ok = ledger_table_by_name(catalog->ledger, name, &entry, error) &&
              (entry.number != LEDGER_NO_TABLE ? name_holds(catalog, &entry, &holds, error)
                                               : take_number(catalog, name, &entry.number, error));
    pthread_mutex_unlock(&catalog->naming);
    *id = (uint32_t)entry.number;
    *is_new = !holds;
    return ok;
}

/* The store knows tables by number alone, and its refusals start with "table NUMBER". */
static bool refuse_by_name(struct catalog *catalog, uint32_t id, struct error *error)
{
    return fail_more(error, "table %s%s", names_label(catalog, id).text,
                     strchr(error->message + strlen("table "), ' '));
}

/* A job that is writing a table must find it under the same name when it commits. */
static bool check_no_writer(struct catalog *catalog, uint32_t id, struct error *error)
{
    return store_check_no_writer(catalog->store, id, error) || refuse_by_name(catalog, id, error);
}

static bool check_name(const struct table_entry *entry, struct slice expected, struct error *error)
{
    return expected.len == 0 || slice_is(expected, entry->name) ||
           fail_as(error, ERROR_NO_TABLE, "table %s has just been dropped or renamed",
                   text_show(expected).text);
}

/* Gives the entry of a table that exists or was truncated, and has the name if one is expected. */
static bool look_up(struct catalog *catalog, uint32_t id, struct slice expected,
                    struct table_entry *entry, struct error *error)
{
    bool found;
    return ledger_table_by_number(catalog->ledger, id, entry, error) &&
           check_name(entry, expected, error) && exists(catalog, id, &found, error) &&
           (found || entry->is_made ||
            fail_as(error, ERROR_NO_TABLE, "there is no table %" PRIu32, id));
}

static bool check_free(struct catalog *catalog, uint32_t id, struct slice name, struct error *error)
{
    struct table_entry other;
    bool holds;
    if (!ledger_table_by_name(catalog->ledger, name, &other, error) ||
        !name_holds(catalog, &other, &holds, error)) {
        return false;
    }
    if (other.number == LEDGER_NO_TABLE || other.number == id) {
        return true;
    }
    return holds
               ? fail_as(error, ERROR_EXISTS,
                         "there is a table named %s already; drop or rename that first", other.name)
               : check_no_writer(catalog, (uint32_t)other.number, error);
}

bool names_rename(struct catalog *catalog, uint32_t id, struct slice expected, struct slice name,
                  struct error *error)
{
    struct table_entry entry;
    pthread_mutex_lock(&catalog->naming);
    bool ok = look_up(catalog, id, expected, &entry, error) &&
              check_no_writer(catalog, id, error) &&
              (name.len == 0 || check_free(catalog, id, name, error)) &&
              ledger_name_table(catalog->ledger, id, name, true, error);
    pthread_mutex_unlock(&catalog->naming);
    return ok;
}

struct table *names_take_table(struct catalog *catalog, uint32_t id, uint64_t apid,
                               struct error *error)
{
    struct table *table = store_reserve(catalog->store, id, apid, error);
    return table != NULL || refuse_by_name(catalog, id, error) ? table : NULL;
}

/* A full disk must not stop this, so the ledger is tried again once there is room. */
bool names_truncate(struct catalog *catalog, struct table *table, struct error *error)
{
    uint32_t id = table_id(table);
    struct error ignored;
    bool found;
    bool is_kept = !exists(catalog, id, &found, &ignored) || !found ||
                   ledger_keep_table(catalog->ledger, id, &ignored);
    bool ok = table_truncate(table, true, error);
    if (ok && !is_kept) {
        ledger_keep_table(catalog->ledger, id, &ignored);
    }
    if (ok) {
        ledger_forget_last_job(catalog->ledger, id, &ignored);
    }
    return ok;
}

/*
 * Once the entry is released, the name holds only while the files are there. So their removal takes
 * both away in one step. What is left of the entry is a reservation, which does no harm.
 */
static bool drop_reserved(struct catalog *catalog, struct table *table, uint32_t id,
                          struct slice expected, struct error *error)
{
    struct table_entry entry;
    if (!look_up(catalog, id, expected, &entry, error) ||
        !ledger_release_table(catalog->ledger, id, error)) {
        return false;
    }
    fault_point("drop-released");
    if (!table_truncate(table, false, error)) {
        return false;
    }
    struct error ignored;
    if (is_for_names(id)) {
        ledger_name_table(catalog->ledger, id, slice_of_text(""), false, &ignored);
        ledger_forget_last_job(catalog->ledger, id, &ignored);
    } else {
        ledger_forget_table(catalog->ledger, id, &ignored);
    }
    return true;
}

/* A reservation may wait long, so it comes before the lock that all names share. */
bool names_drop(struct catalog *catalog, uint32_t id, struct slice expected, struct error *error)
{
    struct table *table = names_take_table(catalog, id, 0, error);
    if (table == NULL) {
        return false;
    }
    pthread_mutex_lock(&catalog->naming);
    bool ok = drop_reserved(catalog, table, id, expected, error);
    pthread_mutex_unlock(&catalog->naming);
    table_unreserve(table);
    return ok;
}

bool names_list_tables(struct catalog *catalog, struct buffer *ids, struct error *error)
{
    uint32_t *stored = NULL;
    size_t count = 0;
    struct buffer entries = {0};
    bool ok =
        store_list(catalog->store, &stored, &count, error) && list_named(catalog, &entries, error);
    const struct table_entry *named = (const struct table_entry *)entries.data;
    size_t named_count = entries.len / sizeof *named;
    for (size_t i = 0, j = 0; ok && (i < count || j < named_count);) {
        int64_t next_stored = i < count ? stored[i] : INT64_MAX;
        int64_t next_named = j < named_count ? named[j].number : INT64_MAX;
        buffer_append_u32(ids, (uint32_t)MIN(next_stored, next_named));
        i += next_stored <= next_named;
        j += next_named <= next_stored;
    }
    buffer_fini(&entries);
    free(stored);
    return ok;
}

static bool check_not_dropped(struct catalog *catalog, const struct table_entry *entry,
                              struct error *error)
{
    bool found;
    if (!is_for_names(entry->number) || entry->name[0] != '\0' || entry->is_made) {
        return true;
    }
    return exists(catalog, entry->number, &found, error) &&
           (found || fail_as(error, ERROR_NO_TABLE,
                             "table %" PRId64 " has been dropped, or its name given to another",
                             entry->number));
}

bool names_check_claimed(struct catalog *catalog, uint32_t id, struct slice expected,
                         struct table_entry *entry, struct error *error)
{
    pthread_mutex_lock(&catalog->naming);
    bool ok = ledger_table_by_number(catalog->ledger, id, entry, error);
    pthread_mutex_unlock(&catalog->naming);
    return ok && check_name(entry, expected, error) && check_not_dropped(catalog, entry, error);
}

bool names_check_creation(void *catalog, uint32_t id, struct error *error)
{
    struct table_entry entry;
    return !is_for_names(id) ||
           (ledger_table_by_number(((struct catalog *)catalog)->ledger, id, &entry, error) &&
            check_not_dropped(catalog, &entry, error));
}

struct table_label names_label(struct catalog *catalog, uint32_t id)
{
    struct table_label label;
    struct table_entry entry;
    struct error ignored;
    if (ledger_table_by_number(catalog->ledger, id, &entry, &ignored) && entry.name[0] != '\0') {
        memcpy(label.text, entry.name, sizeof label.text);
    } else {
        snprintf(label.text, sizeof label.text, "%" PRIu32, id);
    }
    return label;
}

struct table_label names_label_of(const struct table *table)
{
    return names_label(table_guard_context(table), table_id(table));
}
