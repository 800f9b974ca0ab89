#include "jobd/jobs/map/program.h"

#include <inttypes.h>

#include "api/common/base/text.h"
#include "api/common/records/merge.h"

#define CACHE_BYTES (64 * MIB)
enum {
    CACHE_PROGRAMS = 64,
    MAX_ATTEMPTS = 3
};

struct program_cache {
    pthread_mutex_t lock;
    /* The most recently used first. */
    struct program *programs;
};

struct program_cache *program_cache_new(void)
{
    struct program_cache *cache = memory_new(1, sizeof *cache);
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

struct program *program_retain(struct program *program)
{
    program->references++;
    return program;
}

void program_release(struct program *program)
{
    if (program != NULL && --program->references == 0) {
        buffer_fini(&program->source);
        buffer_fini(&program->object);
        schema_fini(&program->columns);
        free(program);
    }
}

static void release_chain(struct program *program)
{
    for (struct program *next; program != NULL; program = next) {
        next = program->next;
        program_release(program);
    }
}

void program_cache_free(struct program_cache *cache)
{
    release_chain(cache->programs);
    free(cache);
}

/* All the bytes are compared: with a hash, one client could get its code run for another. */
static struct program *recall(struct program_cache *cache, struct slice code)
{
    pthread_mutex_lock(&cache->lock);
    struct program **link = &cache->programs;
    while (*link != NULL && !slice_equal(buffer_slice(&(*link)->source), code)) {
        link = &(*link)->next;
    }
    struct program *program = *link;
    if (program != NULL) {
        *link = program->next;
        program->next = cache->programs;
        cache->programs = program;
        program->references++;
    }
    pthread_mutex_unlock(&cache->lock);
    return program;
}

static void remember(struct program_cache *cache, struct program *program)
{
    pthread_mutex_lock(&cache->lock);
    program->references++;
    program->next = cache->programs;
    cache->programs = program;
    struct program **link = &cache->programs;
    for (size_t count = 0, bytes = 0; *link != NULL; link = &(*link)->next) {
        bytes += (*link)->source.len + (*link)->object.len;
        if (++count > CACHE_PROGRAMS || bytes > CACHE_BYTES) {
            break;
        }
    }
    release_chain(*link);
    *link = NULL;
    pthread_mutex_unlock(&cache->lock);
}

bool program_check_size(const struct server *server, struct slice code, struct error *error)
{
    return code.len <= server->config.max_bitcode_mb * MIB ||
           fail_as(error, ERROR_OVER_LIMIT,
                   "the bitcode is %zu bytes, over the limit of %" PRIu64 " MB; build it without "
                   "-g, or raise --max-bitcode-mb",
                   code.len, server->config.max_bitcode_mb);
}

static void keep_start_of_log(void *log, struct slice text)
{
    if (((struct buffer *)log)->len < KIB) {
        buffer_append(log, text);
    }
}

static struct worker *start_helper(const struct server *server, const char *role,
                                   const atomic_bool *stop, struct buffer *log, struct error *error)
{
    int64_t timeout = (int64_t)server->config.compile_timeout_ms;
    struct worker_watch watch = {stop, timeout, timeout, keep_start_of_log, log};
    struct worker *worker = worker_start(server->config.worker, role, error);
    if (worker != NULL) {
        worker_admit(worker, (struct worker_terms){.memory_mb = server->config.compile_memory_mb},
                     watch);
    }
    return worker;
}

static void diagnose_compiler(const struct worker *worker, struct slice log, struct error *error)
{
    const char *cause = worker->cause.message;
    if (worker->fate == WORKER_FAILED) {
        bool is_memory = strncmp(cause, "out of memory", 13) == 0;
        error_set(error, ERROR_BAD_MAPPER, "%s%s%s", is_memory ? "the compiler ran " : "", cause,
                  is_memory ? "; the bitcode is damaged, or too large for --compile-memory-mb"
                            : "");
    } else if (worker->fate == WORKER_TIMED_OUT) {
        error_set(error, ERROR_BAD_MAPPER,
                  "the compiler %s; simplify the mapper, or raise "
                  "--compile-timeout-ms",
                  cause);
    } else if (worker->fate == WORKER_CRASHED || worker->fate == WORKER_MISBEHAVED) {
        error_set(error, ERROR_BAD_MAPPER, "the compiler %s; %s%s%s", cause,
                  worker->last_status.is_verified
                      ? "the bitcode is valid, so this is a fault in LLVM: try other compiler flags"
                      : "the bitcode is probably damaged, so compile it again",
                  log.len > 0 ? ". It printed: " : "", text_show_line(slice_cut(&log, '\n')).text);
    } else {
        error_set(error, ERROR_BAD_MAPPER, "the compiler %s", cause);
    }
}

static struct program *program_of(struct worker *worker, struct slice code)
{
    struct report report;
    if (!worker_send(worker, ORDER_COMPILE, &code, 1, -1) || !worker_receive(worker, &report)) {
        return NULL;
    }
    struct program *program = memory_new(1, sizeof *program);
    program->references = 1;
    memcpy(&program->traits, report.payload, sizeof program->traits);
    buffer_set(&program->source, code);
    struct slice rest = slice_after(slice_of(report.payload, report.size), sizeof program->traits);
    struct slice columns;
    struct error ignored;
    bool is_valid = slice_take_sized(&rest, &columns) &&
                    schema_parse(&program->columns, columns, &ignored) &&
                    (columns.len == 0 || program->columns.layout == SCHEMA_ROWS);
    buffer_set(&program->object, rest);
    free(report.payload);
    if (!is_valid || program->traits.merge > MERGE_OPERATORS) {
        worker_reject(worker);
        program_release(program);
        return NULL;
    }
    return program;
}

static struct program *compile(const struct server *server, struct slice code,
                               const atomic_bool *stop, struct error *error)
{
    struct program *program = NULL;
    bool again = true;
    for (int attempt = 0; again && attempt < MAX_ATTEMPTS; attempt++) {
        struct buffer log = {0};
        struct worker *worker = start_helper(server, "compile", stop, &log, error);
        if (worker != NULL && (program = program_of(worker, code)) == NULL) {
            diagnose_compiler(worker, buffer_slice(&log), error);
        }
        again = worker != NULL && worker->fate == WORKER_KILLED;
        worker_free(worker);
        buffer_fini(&log);
    }
    return program;
}

struct program *program_compile(struct server *server, struct slice code, const atomic_bool *stop,
                                struct error *error)
{
    struct program *program = recall(server->programs, code);
    if (program != NULL) {
        return program;
    }
    struct semaphore *semaphore = &server->compilers;
    if (!semaphore_acquire(semaphore, stop)) {
        error_set(error, ERROR_BAD_MAPPER, "the compiler was stopped");
        return NULL;
    }
    program = recall(server->programs, code);
    if (program == NULL && (program = compile(server, code, stop, error)) != NULL) {
        remember(server->programs, program);
    }
    semaphore_release(semaphore);
    return program;
}

void program_explain(const struct server *server, const struct program *program,
                     const struct crash_site *site, const atomic_bool *stop, struct buffer *text)
{
    text->len = 0;
    struct buffer log = {0};
    struct error ignored;
    struct worker *worker = start_helper(server, "explain", stop, &log, &ignored);
    struct slice parts[] = {slice_of(site, sizeof *site), buffer_slice(&program->object)};
    struct report report;
    if (worker != NULL && worker_send(worker, ORDER_EXPLAIN, parts, COUNT_OF(parts), -1) &&
        worker_receive(worker, &report)) {
        text_escape(text, slice_of(report.payload, report.size), TEXT_LINE);
        free(report.payload);
    }
    worker_free(worker);
    buffer_fini(&log);
}
