/* yakjobd: starts the parts of the daemon, waits for a signal, and stops them in order. */
#include <inttypes.h>
#include <signal.h>
#include <sys/stat.h>

#include "api/common/base/process.h"
#include "api/common/base/ration.h"
#include "api/common/transport/log.h"
#include "jobd/core/memory_keeper.h"
#include "jobd/core/memory_plan.h"
#include "jobd/core/pool.h"
#include "jobd/core/server.h"
#include "jobd/jobs/map/program.h"
#include "jobd/jobs/map/worker_supply.h"
#include "jobd/jobs/monitor.h"
#include "jobd/jobs/recovery.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/streams/stream_chunk.h"
#include "jobd/net/net.h"
#include "jobd/requests/dispatch.h"
#include "jobd/requests/reruns.h"
#include "jobd/status/http.h"
#include "storage/interface/store.h"

enum {
    EXIT_USAGE = 2
};

/* Before any thread exists, so that all inherit the blocked signals. */
static void prepare_process(sigset_t *stop_signals)
{
    sigemptyset(stop_signals);
    sigaddset(stop_signals, SIGTERM);
    sigaddset(stop_signals, SIGINT);
    sigprocmask(SIG_BLOCK, stop_signals, NULL);
    signal(SIGXFSZ, SIG_IGN);
    /* If inherited as ignored, it would lose the workers' exit statuses. */
    signal(SIGCHLD, SIG_DFL);
    umask(077);
    process_prepare_server();
}

static void log_report(bool is_error, const char *line)
{
    log_write(is_error ? LOG_ERROR : LOG_WARNING, "%s", line);
}

static void plan_memory(const struct config *config)
{
    struct memory_plan plan = memory_plan_of(config);
    memory_keeper_limit_malloc(config);
    ration_set_budget(plan.running_requests);
    stream_chunk_set_budget(plan.stream_chunks);
    log_write(LOG_INFO,
              "memory: %zu MB, with block-cache-mb %" PRIu64 ", write-buffer-mb %" PRIu64
              ", transfer-mb %" PRIu64 ", max-running-jobs %" PRIu64 ", job-memory-mb %" PRIu64
              ", lookup-memory-mb %" PRIu64,
              plan.total / MIB, config->block_cache_mb, config->write_buffer_mb,
              config->transfer_mb, config->max_running_jobs, config->job_memory_mb,
              config->lookup_memory_mb);
    log_write(LOG_INFO, "cores: %zu, with worker-memory-mb %" PRIu64, config->cores,
              config->worker_memory_mb);
}

static bool start(struct server *server, struct error *error)
{
    const struct config *config = &server->config;
    struct store_limits limits = {config->block_cache_mb * MIB, config->write_buffer_mb * MIB,
                                  config->max_open_tables, config->max_value_mb * MIB,
                                  config->salvage_logs};
    health_listen(log_report);
    plan_memory(config);
    server->pool = pool_new();
    server->jobs = registry_new(server);
    semaphore_init(&server->running_jobs, config->max_running_jobs);
    semaphore_init(&server->compilers, MAX(config->cores, 4));
    server->programs = program_cache_new();
    if ((server->store = store_open(config->data_dir, limits, error)) == NULL ||
        (server->ledger = ledger_open(config->data_dir, config->salvage_logs, error)) == NULL) {
        return false;
    }
    catalog_init(&server->catalog, server->store, server->ledger);
    return store_prepare(server->store, error) && store_repair(server->store, error) &&
           recovery_run(server->ledger, server->store, error) &&
           keeper_start(server->store, error) &&
           (server->workers = worker_supply_new(config->worker, error)) != NULL &&
           (server->monitor = monitor_start(server, error)) != NULL &&
           (server->net = net_new(config, server->pool, dispatch_to(server), error)) != NULL &&
           (config->listen_http == NULL || (server->http = http_start(server, error)) != NULL) &&
           reruns_restart_interrupted(server, error) && net_start(server->net, error);
}

/* Requests that were received are carried out and answered; jobs are interrupted. */
static void stop(struct server *server)
{
    server->stopping = true;
    http_stop(server->http);
    if (server->net != NULL) {
        net_stop_receiving(server->net);
        store_interrupt(server->store);
        monitor_interrupt_jobs(server->monitor);
        net_await_idle(server->net);
    }
    if (server->monitor != NULL) {
        monitor_stop(server->monitor);
    }
    pool_free(server->pool);
    monitor_free(server->monitor);
    registry_free(server->jobs);
    net_free(server->net);
    worker_supply_free(server->workers);
    program_cache_free(server->programs);
    catalog_fini(&server->catalog);
    if (server->ledger != NULL) {
        ledger_close(server->ledger);
    }
    if (server->store != NULL) {
        store_close(server->store);
    }
}

static int serve(struct server *server)
{
    sigset_t stop_signals;
    prepare_process(&stop_signals);
    struct error error;
    struct memory_keeper *keeper = NULL;
    bool started = start(server, &error) && (keeper = memory_keeper_start(server, &error)) != NULL;
    if (started) {
        log_write(LOG_INFO, "yakjobd " YAKJOB_VERSION " is ready");
        int signal;
        sigwait(&stop_signals, &signal);
        log_write(LOG_INFO, "stopping");
    } else {
        log_write(LOG_ERROR, "%s", error.message);
    }
    memory_keeper_stop(keeper);
    stop(server);
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int count, char **arguments)
{
    struct server server = {0};
    struct error error;
    int status = EXIT_SUCCESS;
    if (!config_parse(&server.config, arguments + (count > 0), &error) ||
        !log_set_level(server.config.log_level, &error)) {
        fprintf(stderr, "yakjobd: %s\n", error.message);
        status = EXIT_USAGE;
    } else if (server.config.wants_help) {
        config_print_help(stdout);
    } else if (server.config.wants_version) {
        puts("yakjobd " YAKJOB_VERSION);
    } else {
        status = serve(&server);
    }
    config_fini(&server.config);
    return status;
}
