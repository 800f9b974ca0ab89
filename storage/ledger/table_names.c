#include "storage/ledger/table_names.h"

#include <stdio.h>

#include "storage/ledger/sql.h"

#define SELECT_TABLE "SELECT number, name, is_made FROM tables "

static bool read_entry(struct sql *sql, struct table_entry *entry)
{
    *entry = (struct table_entry){.number = LEDGER_NO_TABLE};
    if (!sql_step(sql)) {
        return false;
    }
    entry->number = sql_integer(sql, 0);
    snprintf(entry->name, sizeof entry->name, "%s", sql_text(sql, 1));
    entry->is_made = sql_integer(sql, 2);
    return true;
}

bool ledger_table_by_name(struct ledger *ledger, struct slice name, struct table_entry *entry,
                          struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, SELECT_TABLE "WHERE name = ?", "s", name);
    read_entry(&sql, entry);
    return sql_end(&sql, error);
}

bool ledger_table_by_number(struct ledger *ledger, uint32_t number, struct table_entry *entry,
                            struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, SELECT_TABLE "WHERE number = ?", "i", (int64_t)number);
    read_entry(&sql, entry);
    return sql_end(&sql, error);
}

bool ledger_list_named_tables(struct ledger *ledger, struct buffer *entries, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, SELECT_TABLE "WHERE name NOT NULL ORDER BY number", "");
    for (struct table_entry entry; read_entry(&sql, &entry);) {
        buffer_append(entries, slice_of(&entry, sizeof entry));
    }
    return sql_end(&sql, error);
}

bool ledger_skip_known_tables(struct ledger *ledger, int64_t *number, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT number FROM tables WHERE number >= ? ORDER BY number", "i", *number);
    while (sql_step(&sql) && sql_integer(&sql, 0) == *number) {
        ++*number;
    }
    return sql_end(&sql, error);
}

bool ledger_name_table(struct ledger *ledger, uint32_t number, struct slice name, bool is_made,
                       struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    sql_query(&sql, "UPDATE tables SET name = NULL WHERE name = ?", "s", name);
    sql_step(&sql);
    sql_query(&sql,
              "INSERT INTO tables (number, name, is_made) VALUES (?1, nullif(?2, ''), ?3) "
              "ON CONFLICT (number) DO UPDATE SET name = excluded.name, is_made = ?3",
              "isi", (int64_t)number, name, (int64_t)is_made);
    sql_step(&sql);
    return sql_end(&sql, error);
}

static bool update(struct ledger *ledger, enum sql_mode mode, const char *statement,
                   uint32_t number, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, mode);
    sql_query(&sql, statement, "i", (int64_t)number);
    sql_step(&sql);
    return sql_end(&sql, error);
}

bool ledger_keep_table(struct ledger *ledger, uint32_t number, struct error *error)
{
    return update(ledger, SQL_WRITE_SYNCED,
                  "INSERT INTO tables (number, is_made) VALUES (?, 1) "
                  "ON CONFLICT DO UPDATE SET is_made = 1 WHERE NOT is_made",
                  number, error);
}

bool ledger_release_table(struct ledger *ledger, uint32_t number, struct error *error)
{
    return update(ledger, SQL_WRITE_SYNCED,
                  "UPDATE tables SET is_made = 0 WHERE number = ? AND is_made", number, error);
}

bool ledger_forget_last_job(struct ledger *ledger, uint32_t number, struct error *error)
{
    return update(ledger, SQL_WRITE,
                  "UPDATE tables SET last_job = NULL WHERE number = ? AND last_job NOT NULL",
                  number, error);
}

bool ledger_forget_table(struct ledger *ledger, uint32_t number, struct error *error)
{
    return update(ledger, SQL_WRITE_SYNCED, "DELETE FROM tables WHERE number = ?", number, error);
}
