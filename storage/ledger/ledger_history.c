/* The ledger's jobs as a whole: listing, searching and pruning them. */
#include "api/common/base/text.h"
#include "api/common/wire/job_names.h"
#include "storage/ledger/ledger.h"
#include "storage/ledger/sql.h"

enum {
    RECENT_PULLS = 5
};

/* In the form that the index jobs_by_kind has. */
#define IS_PULL "(type = 'pull') = 1"
#define IS_NO_PULL "(type = 'pull') = 0"

bool ledger_last_apid(struct ledger *ledger, uint64_t *apid, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT seq FROM sqlite_sequence WHERE name = 'jobs'", "");
    *apid = sql_step(&sql) ? (uint64_t)sql_integer(&sql, 0) : 0;
    return sql_end(&sql, error);
}

static bool end_with_apids(struct sql *sql, struct apid_list *apids, struct error *error)
{
    while (sql_step(sql)) {
        apid_list_add(apids, (uint64_t)sql_integer(sql, 0));
    }
    return sql_end(sql, error);
}

bool job_filter_check(const struct job_filter *filter, struct error *error)
{
    for (struct slice rest = filter->types; rest.len > 0;) {
        struct slice type = slice_cut(&rest, ',');
        char *name = memory_copy(type);
        bool is_known = job_type_of_name(name) != 0;
        free(name);
        if (!is_known) {
            return fail(error, "\"%s\" is no type of job; use map, copy, load, alter, pull or push",
                        text_show(type).text);
        }
    }
    bool is_known = filter->outcome.len == 0 || slice_is(filter->outcome, "live");
    for (enum job_outcome outcome = OUTCOME_SUCCEEDED; outcome < OUTCOMES; outcome++) {
        is_known |= slice_is(filter->outcome, ledger_outcome_name(outcome));
    }
    return is_known || fail(error,
                            "\"%s\" is no outcome; use succeeded, failed, cancelled, expired, "
                            "interrupted or live",
                            text_show(filter->outcome).text);
}

/* A short word could be the start of a hash by chance, so that needs 8 digits. */
bool ledger_list(struct ledger *ledger, const struct job_filter *filter, uint64_t before,
                 uint64_t count, struct apid_list *apids, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql,
              "SELECT apid FROM jobs WHERE apid < ?1 AND submitted_ms >= ?3 AND submitted_ms < ?4 "
              "AND (ifnull(?5, '') = '' OR instr(',' || ?5 || ',', ',' || type || ',')) "
              "AND (ifnull(?6, '') = '' OR ?6 = ifnull(outcome, 'live')) "
              "AND (?7 IS NULL OR ?7 IN (input_table, output_table) OR EXISTS "
              "  (SELECT 1 FROM used_tables WHERE apid = jobs.apid AND number = ?7)) "
              "AND (ifnull(?8, '') = '' OR EXISTS (SELECT 1 FROM details WHERE apid = jobs.apid "
              "  AND (name = 'mapper' AND instr(value, ?8) "
              "  OR name = 'mapper_sha256' AND length(?8) >= 8 AND instr(value, ?8) = 1))) "
              "ORDER BY apid DESC LIMIT ?2",
              "iiiissns", MIN(before, INT64_MAX), MIN(count, INT64_MAX), filter->since_ms,
              filter->until_ms, filter->types, filter->outcome, filter->table, filter->mapper);
    return end_with_apids(&sql, apids, error);
}

bool ledger_list_current(struct ledger *ledger, uint64_t recent, struct apid_list *apids,
                         struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql,
              "SELECT apid FROM jobs WHERE ended_ms IS NULL UNION "
              "SELECT * FROM (SELECT apid FROM jobs WHERE " IS_NO_PULL
              "  ORDER BY apid DESC LIMIT ?1) UNION "
              "SELECT * FROM (SELECT apid FROM jobs WHERE " IS_PULL
              "  AND apid > (SELECT max(apid) FROM jobs) - ?1 ORDER BY apid DESC LIMIT ?2) "
              "ORDER BY apid",
              "ii", recent, (int64_t)RECENT_PULLS);
    return end_with_apids(&sql, apids, error);
}

#define AWAITS_RESTART                                                                             \
    "(outcome = 'interrupted' AND EXISTS "                                                         \
    "(SELECT 1 FROM recipes WHERE apid = jobs.apid AND restarts))"
#define MAY_BE_PRUNED                                                                              \
    "apid NOT IN (SELECT last_job FROM tables WHERE last_job NOT NULL) AND NOT " AWAITS_RESTART

bool ledger_list_restarts(struct ledger *ledger, struct apid_list *apids, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT apid FROM jobs WHERE " AWAITS_RESTART " ORDER BY apid", "");
    return end_with_apids(&sql, apids, error);
}

bool ledger_prune(struct ledger *ledger, uint64_t keep, int64_t ended_before_ms,
                  struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE);
    sql_query(&sql,
              "DELETE FROM jobs WHERE " IS_PULL " AND apid <= (SELECT max(apid) FROM jobs) - ? "
              "AND +ended_ms IS NOT NULL",
              "i", keep);
    sql_step(&sql);
    sql_query(&sql,
              "DELETE FROM jobs WHERE " IS_NO_PULL " AND apid <= (SELECT apid FROM jobs "
              "  WHERE " IS_NO_PULL " ORDER BY apid DESC LIMIT 1 OFFSET ?) "
              "AND +ended_ms IS NOT NULL AND " MAY_BE_PRUNED,
              "i", keep);
    sql_step(&sql);
    sql_query(&sql, "DELETE FROM jobs WHERE ended_ms < ? AND " MAY_BE_PRUNED, "i", ended_before_ms);
    sql_step(&sql);
    return sql_end(&sql, error);
}
