/* The mappers that the ledger stores by name. */
#include "api/common/base/clock.h"
#include "api/common/base/text.h"
#include "storage/ledger/ledger.h"
#include "storage/ledger/sql.h"

bool ledger_save_mapper(struct ledger *ledger, struct slice name, struct slice code,
                        struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    sql_query(&sql, "REPLACE INTO mappers VALUES (?, ?, ?)", "sbi", name, code, clock_wall_ms());
    sql_step(&sql);
    return sql_end(&sql, error);
}

static bool end_with_mapper(struct sql *sql, struct slice name, bool found, struct error *error)
{
    return sql_end(sql, error) &&
           (found || fail_as(error, ERROR_NO_MAPPER, "there is no stored mapper named \"%s\"",
                             text_show(name).text));
}

bool ledger_load_mapper(struct ledger *ledger, struct slice name, struct buffer *code,
                        struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT code FROM mappers WHERE name = ?", "s", name);
    bool found = sql_step(&sql);
    if (found) {
        buffer_set(code, sql_bytes(&sql, 0));
    }
    return end_with_mapper(&sql, name, found, error);
}

bool ledger_delete_mapper(struct ledger *ledger, struct slice name, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    sql_query(&sql, "DELETE FROM mappers WHERE name = ?", "s", name);
    sql_step(&sql);
    return end_with_mapper(&sql, name, sqlite3_changes(ledger->db) > 0, error);
}

bool ledger_list_mappers(struct ledger *ledger, struct slice_list *fields, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT name, length(code), saved_ms FROM mappers ORDER BY name", "");
    while (sql_step(&sql)) {
        for (int column = 0; column < 3; column++) {
            slice_list_add(fields, slice_of_text(sql_text(&sql, column)));
        }
    }
    return sql_end(&sql, error);
}
