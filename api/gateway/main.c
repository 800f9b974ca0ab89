/* yakjob-gateway: opens the protocols that are named, and runs the event loop until a signal. */
#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>

#include "api/common/base/clock.h"
#include "api/common/base/process.h"
#include "api/common/transport/log.h"
#include "api/gateway/flags.h"
#include "api/gateway/net/listener.h"

enum {
    EXIT_USAGE = 2,
    /* How long clients have, at a stop, to take their last replies. */
    STOP_MS = 2000,
    STOP_CHECK_MS = 10,
    /* Those that are not for connections: four for each thread's link, and some for the rest. */
    OWN_DESCRIPTORS = 4 * DISPATCHER_THREADS + 64,
};

static const int stop_signals[] = {SIGTERM, SIGINT};

struct gateway {
    struct flags flags;
    struct admission *admission;
    struct daemon daemon;
    /* The main thread's, to open and close the protocols. */
    struct store store;
    struct listener listeners[PROTOCOLS];
    size_t listener_count;

    uv_loop_t loop;
    struct connections connections;
    uv_signal_t signals[COUNT_OF(stop_signals)];
    uv_timer_t stop_timer;
    int64_t deadline_ms;
};

static bool read_flags(struct gateway *gateway, int count, char **arguments, struct error *error)
{
    const struct flags *flags = &gateway->flags;
    bool ok = flags_parse(&gateway->flags, count, arguments, error);
    for (size_t i = 0; ok && i < PROTOCOLS; i++) {
        ok = flags->addresses[i] == NULL ||
             listener_init(&gateway->listeners[gateway->listener_count++], protocols[i],
                           flags->addresses[i], flags->insecure, error);
    }
    return ok && (gateway->admission = admission_new(flags->allow_group, error)) != NULL;
}

/* To be freed, or NULL. */
static char *given_or_variable(const char *given, const char *variable)
{
    const char *text = given != NULL ? given : getenv(variable);
    return text != NULL && text[0] != '\0' ? memory_copy(slice_of_text(text)) : NULL;
}

static void init_daemon(struct daemon *daemon, const struct flags *flags)
{
    daemon->prefix = flags->prefix;
    daemon->settings.context = zmq_ctx_new();
    daemon->settings.endpoint = link_endpoint(flags->server);
    daemon->settings.key_file = given_or_variable(flags->key_file, "YAKJOB_KEY");
    daemon->settings.server_key = given_or_variable(flags->server_key, "YAKJOB_SERVER_KEY");
    daemon_witness_init(daemon);
}

static void fini_daemon(struct daemon *daemon)
{
    daemon_witness_fini(daemon);
    zmq_ctx_term(daemon->settings.context);
    free(daemon->settings.endpoint);
    free(daemon->settings.key_file);
    free(daemon->settings.server_key);
}

static bool check_daemon(struct store *store, struct error *error)
{
    /* It may have been started just now, so wait as long as for one that restarts. */
    store->link.was_connected = true;
    struct message response = {0};
    bool ok = store_call(store, YAKJOB_SERVER_INFO, 0, NULL, 0, 1, &response, error);
    if (ok && link_check_server(&store->link, &response) != YAKJOB_OK) {
        ok = fail(error, "%s", store->settings.error.message);
    }
    message_fini(&response);
    return ok;
}

/* If connections took the last descriptors, no thread could reach the daemon. */
static bool fit_connections(struct settings *settings, struct error *error)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 ||
        files.rlim_cur >= settings->max_connections + OWN_DESCRIPTORS) {
        return true;
    }
    if (files.rlim_cur <= OWN_DESCRIPTORS) {
        return fail(error, "it needs over %d open files; raise ulimit -n", OWN_DESCRIPTORS);
    }
    settings->max_connections = files.rlim_cur - OWN_DESCRIPTORS;
    log_write(LOG_WARNING, "ulimit -n allows only %" PRIu64 " connections",
              settings->max_connections);
    return true;
}

static bool start(struct gateway *gateway, struct error *error)
{
    if (!fit_connections(&gateway->flags.settings, error)) {
        return false;
    }
    for (size_t i = 0; i < gateway->listener_count; i++) {
        struct service *service = &gateway->listeners[i].service;
        service->state = service->protocol->open(&gateway->flags.settings, &gateway->store, error);
        if (service->state == NULL) {
            return false;
        }
    }
    bool ok = check_daemon(&gateway->store, error);
    for (size_t i = 0; ok && i < gateway->listener_count; i++) {
        ok = listener_start(&gateway->listeners[i], &gateway->loop, &gateway->connections, error);
    }
    return ok;
}

static void on_stop_timer(uv_timer_t *timer)
{
    struct gateway *gateway = timer->loop->data;
    if (clock_now_ms() < gateway->deadline_ms) {
        connections_finish(&gateway->connections);
    } else {
        connections_abort(&gateway->connections);
    }
}

/* A second signal ends the process at once. */
static void stop(struct gateway *gateway)
{
    gateway->daemon.is_stopping = true;
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        uv_close((uv_handle_t *)&gateway->signals[i], NULL);
    }
    for (size_t i = 0; i < gateway->listener_count; i++) {
        listener_stop(&gateway->listeners[i]);
    }
    connections_finish(&gateway->connections);
    gateway->deadline_ms = clock_now_ms() + STOP_MS;
    uv_timer_start(&gateway->stop_timer, on_stop_timer, STOP_CHECK_MS, STOP_CHECK_MS);
}

static void on_signal(uv_signal_t *signal, int number)
{
    log_write(LOG_INFO, "stopping");
    stop(signal->loop->data);
}

static bool run_loop(struct gateway *gateway, struct dispatcher *dispatcher)
{
    uv_loop_t *loop = &gateway->loop;
    loop->data = gateway;
    connections_init(&gateway->connections, &gateway->flags.settings, dispatcher,
                     gateway->admission);
    uv_timer_init(loop, &gateway->stop_timer);
    uv_unref((uv_handle_t *)&gateway->stop_timer);
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        uv_signal_init(loop, &gateway->signals[i]);
        uv_signal_start(&gateway->signals[i], on_signal, stop_signals[i]);
    }
    struct error error;
    bool started = start(gateway, &error);
    if (started) {
        log_write(LOG_INFO, "yakjob-gateway " YAKJOB_VERSION " is ready");
    } else {
        log_write(LOG_ERROR, "%s", error.message);
        stop(gateway);
    }
    uv_run(loop, UV_RUN_DEFAULT);
    uv_close((uv_handle_t *)&gateway->stop_timer, NULL);
    uv_run(loop, UV_RUN_DEFAULT);
    return started;
}

static int serve(struct gateway *gateway)
{
    process_prepare_server();
    int status = uv_loop_init(&gateway->loop);
    if (status != 0) {
        log_write(LOG_ERROR, "cannot make the event loop: %s", uv_strerror(status));
        return EXIT_FAILURE;
    }
    struct dispatcher *dispatcher =
        dispatcher_new(&gateway->loop, &gateway->flags.settings, &gateway->daemon);
    init_daemon(&gateway->daemon, &gateway->flags);
    store_init(&gateway->store, &gateway->daemon);
    bool started = run_loop(gateway, dispatcher);
    for (size_t i = 0; i < gateway->listener_count; i++) {
        struct service *service = &gateway->listeners[i].service;
        if (service->state != NULL) {
            service->protocol->close(service->state, &gateway->store);
        }
    }
    dispatcher_free(dispatcher);
    store_fini(&gateway->store);
    fini_daemon(&gateway->daemon);
    uv_loop_close(&gateway->loop);
    admission_free(gateway->admission);
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int count, char **arguments)
{
    static struct gateway gateway;
    struct error error;
    if (!read_flags(&gateway, count, arguments, &error)) {
        fprintf(stderr, "yakjob-gateway: %s\nSee yakjob-gateway --help.\n", error.message);
        return EXIT_USAGE;
    }
    if (gateway.flags.help) {
        flags_print_help(stdout);
    } else if (gateway.flags.version) {
        puts("yakjob-gateway " YAKJOB_VERSION);
    } else {
        return serve(&gateway);
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
