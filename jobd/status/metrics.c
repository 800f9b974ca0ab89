/* Prometheus's text format. No label holds a user's text. */
#include <inttypes.h>

#include "api/common/base/ration.h"
#include "api/common/wire/job_names.h"
#include "api/common/wire/request.h"
#include "jobd/core/memory_keeper.h"
#include "jobd/core/memory_plan.h"
#include "jobd/jobs/registry.h"
#include "jobd/net/net.h"
#include "jobd/status/pages.h"
#include "storage/interface/store.h"

static void describe(struct buffer *page, const char *name, const char *type, const char *help)
{
    buffer_printf(page, "# HELP yakjob_%s %s\n# TYPE yakjob_%s %s\n", name, help, name, type);
}

static void add_single(struct buffer *page, const char *name, const char *type, const char *help,
                       double value)
{
    describe(page, name, type, help);
    buffer_printf(page, "yakjob_%s %.15g\n", name, value);
}

static void add_requests(struct buffer *page, const char *name, const char *help,
                         _Atomic uint64_t counts[256])
{
    describe(page, name, "counter", help);
    for (int type = 0; type < 256; type++) {
        if (counts[type] > 0) {
            buffer_printf(page, "yakjob_%s{request=\"%s\"} %" PRIu64 "\n", name,
                          request_name((uint8_t)type), counts[type]);
        }
    }
}

static void add_ended_jobs(struct buffer *page, struct counts *counts)
{
    describe(page, "jobs_ended_total", "counter", "Jobs that have terminated.");
    for (int type = 1; type < 256; type++) {
        const char *name = job_type_name((uint8_t)type);
        for (enum job_outcome outcome = OUTCOME_SUCCEEDED;
             outcome < OUTCOMES && job_type_of_name(name) != 0; outcome++) {
            buffer_printf(page, "yakjob_jobs_ended_total{type=\"%s\",outcome=\"%s\"} %" PRIu64 "\n",
                          name, ledger_outcome_name(outcome), counts->ended_jobs[type][outcome]);
        }
    }
}

static void add_scans(struct buffer *page, struct store_reads reads)
{
    describe(page, "scanned_records_total", "counter", "Records read from ranges of tables.");
    buffer_printf(page, "yakjob_scanned_records_total{way=\"direct\"} %" PRIu64 "\n",
                  reads.directly);
    buffer_printf(page, "yakjob_scanned_records_total{way=\"iterator\"} %" PRIu64 "\n",
                  reads.by_iterator);
}

static void add_memory(struct server *server, struct buffer *page)
{
    add_single(page, "memory_limit_bytes", "gauge", "What the settings for memory add up to.",
               (double)memory_plan_of(&server->config).total);
    add_single(page, "memory_resident_bytes", "gauge", "The daemon's memory, without its workers.",
               (double)memory_keeper_resident_bytes());
    struct store_memory stored = store_measure_memory(server->store);
    const struct {
        const char *name;
        uint64_t bytes;
    } parts[] = {{"memtables", stored.memtables},
                 {"blocks", stored.cached_blocks},
                 {"indexes", stored.indexes},
                 {"requests", ration_total()},
                 {"queues", connections_held_bytes(net_connections(server->net))}};
    describe(page, "memory_used_bytes", "gauge", "What some parts of the daemon hold.");
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        buffer_printf(page, "yakjob_memory_used_bytes{part=\"%s\"} %" PRIu64 "\n", parts[i].name,
                      parts[i].bytes);
    }
}

struct snapshots {
    size_t count;
    int64_t oldest_ms;
};

static void note_snapshot(void *context, uint64_t apid, uint32_t table, int64_t age_ms)
{
    struct snapshots *snapshots = context;
    snapshots->count++;
    snapshots->oldest_ms = MAX(snapshots->oldest_ms, age_ms);
}

static bool add_tables(struct server *server, struct buffer *page, struct error *error)
{
    describe(page, "table_size_bytes", "gauge", "The size of a table's files.");
    uint32_t *ids;
    size_t count;
    bool ok = store_list(server->store, &ids, &count, error);
    for (size_t i = 0; i < count; i++) {
        struct table_info info;
        struct error ignored;
        store_describe(server->store, ids[i], &info, &ignored);
        buffer_printf(page, "yakjob_table_size_bytes{table=\"%" PRIu32 "\"} %" PRIu64 "\n", ids[i],
                      info.file_size);
    }
    free(ids);
    return ok;
}

bool page_metrics(struct server *server, struct buffer *page, struct error *error)
{
    struct counts *counts = &server->counts;
    struct snapshots snapshots = {0};
    registry_list_snapshots(server->jobs, note_snapshot, &snapshots);
    add_requests(page, "requests_total", "Requests received.", counts->requests);
    add_requests(page, "request_errors_total", "Requests refused on arrival.", counts->refusals);
    add_ended_jobs(page, counts);
    add_single(page, "jobs_open", "gauge", "Jobs that have not terminated.",
               (double)registry_count(server->jobs).live);
    add_single(page, "job_records_in_total", "counter", "Records read by terminated jobs.",
               (double)counts->records_in);
    add_single(page, "job_records_out_total", "counter", "Records put out by terminated jobs.",
               (double)counts->records_out);
    add_single(page, "snapshots_open", "gauge", "Snapshots that jobs hold.",
               (double)snapshots.count);
    add_single(page, "oldest_snapshot_age_seconds", "gauge", "0 if there is none.",
               (double)snapshots.oldest_ms / 1000);
    add_scans(page, store_count_reads(server->store));
    add_memory(server, page);
    return add_tables(server, page, error);
}
