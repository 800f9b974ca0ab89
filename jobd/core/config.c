#include "jobd/core/config.h"

#include <ctype.h>
#include <ini.h>
#include <inttypes.h>
#include <libgen.h>
#include <unistd.h>
#include <yakjob/protocol.h>

#include "api/common/base/files.h"
#include "api/common/base/machine.h"
#include "api/common/base/text.h"
#include "jobd/core/memory_plan.h"
#include "storage/interface/store.h"

enum kind {
    TEXT,
    LIST,
    SWITCH,
    POSITIVE,
    NUMBER
};

struct setting {
    const char *name;
    enum kind kind;
    size_t offset;
    const char *standard;
    const char *help;
};

#define AT(member) offsetof(struct config, member)

/* clang-format off */
static const struct setting settings[] = {
    {"data-dir", TEXT, AT(data_dir), NULL, "Where the tables and the ledger are kept"},
    {"listen", LIST, AT(listen), YAKJOB_DEFAULT_ENDPOINT, "ROUTER for all requests"},
    {"listen-jobs", LIST, AT(listen_jobs), NULL, "ROUTER for job requests only"},
    {"listen-pull", LIST, AT(listen_pull), NULL, "PULL for writes without a response"},
    {"listen-sub", LIST, AT(listen_sub), NULL, "SUB for writes without a response"},
    {"listen-log", LIST, AT(listen_log), NULL, "PUB for log messages"},
    {"listen-http", TEXT, AT(listen_http), NULL, "ADDRESS:PORT for the job page and /metrics"},
    {"http-hosts", LIST, AT(http_hosts), NULL, "Host names of the page, besides loopback ones"},
    {"allow-forward", LIST, AT(allow_forward), NULL, "Where forward jobs may send data"},
    {"allow-group", TEXT, AT(allow_group), NULL,
     "Admitted besides the server's user and root; * admits all"},
    {"key", TEXT, AT(key), NULL, "The file of the server's secret key; needs --clients"},
    {"clients", TEXT, AT(clients), NULL, "The file of the keys that may connect, with their roles"},
    {"backup-dir", TEXT, AT(backup_dir), NULL, "Where backups go, if not in DIR/backups"},
    {"insecure", SWITCH, AT(insecure), NULL, "Let anyone in on endpoints beyond this machine"},
    {"exclusive-ends", SWITCH, AT(exclusive_ends), NULL,
     "End keys are exclusive unless a request says otherwise"},
    {"salvage-logs", SWITCH, AT(salvage_logs), NULL,
     "Go on with a damaged log or ledger, and lose what it had from there on"},
    {"log-level", TEXT, AT(log_level), "info", "error, warning, info or debug"},
    {"worker", TEXT, AT(worker), NULL, "The path of yakjob-worker, if not beside yakjobd"},

    {"block-cache-mb", POSITIVE, AT(block_cache_mb), "256", "Blocks and indexes of all tables"},
    {"write-buffer-mb", POSITIVE, AT(write_buffer_mb), "512", "Memtables of all tables together"},
    {"transfer-mb", POSITIVE, AT(transfer_mb), "1024", "Requests, responses and streams together"},
    {"max-open-tables", POSITIVE, AT(max_open_tables), "256", "Idle tables beyond this are closed"},
    {"max-frame-mb", POSITIVE, AT(max_frame_mb), "256", "A larger frame drops its connection"},
    {"max-request-mb", POSITIVE, AT(max_request_mb), "128", "All frames of one request"},
    {"max-response-mb", POSITIVE, AT(max_response_mb), "256", "All frames of one response"},
    {"max-queued-mb", POSITIVE, AT(max_queued_mb), "64", "Waiting requests of one connection"},
    {"max-value-mb", POSITIVE, AT(max_value_mb), "2048", "One value, with all that is appended"},

    {"max-jobs", POSITIVE, AT(max_jobs), "4096", "Jobs that have not terminated"},
    {"max-running-jobs", POSITIVE, AT(max_running_jobs), "4",
     "Map, copy and forward jobs at work; others wait"},
    {"history-jobs", POSITIVE, AT(history_jobs), "100000", "Jobs that the ledger keeps"},
    {"history-days", NUMBER, AT(history_days), "0", "How long the ledger keeps a job; 0 for ever"},
    {"lease-ms", POSITIVE, AT(lease_ms), "60000", "How long a stream waits for its client"},
    {"job-timeout-ms", POSITIVE, AT(job_timeout_ms), "86400000", "Running time of a map job"},

    {"max-workers", POSITIVE, AT(max_workers), "256", "Workers of one map job"},
    {"max-bitcode-mb", POSITIVE, AT(max_bitcode_mb), "32", "Size of a mapper"},
    {"compile-timeout-ms", POSITIVE, AT(compile_timeout_ms), "60000", "Time to compile a mapper"},
    {"compile-memory-mb", POSITIVE, AT(compile_memory_mb), "2048", "Memory to compile a mapper"},
    {"record-timeout-ms", POSITIVE, AT(record_timeout_ms), "30000", "Time for one callback"},
    {"worker-memory-mb", POSITIVE, AT(worker_memory_mb), "1024", "A mapper's memory in one worker"},
    {"job-memory-mb", POSITIVE, AT(job_memory_mb), "1024", "A map job's output before it spills"},
    {"lookup-memory-mb", NUMBER, AT(lookup_memory_mb), "512",
     "Indexes of one job's look-up tables; more goes to disk"},
    {"job-disk-mb", POSITIVE, AT(job_disk_mb), "65536", "A map job's spilled output"},
};
/* clang-format on */

/* One source of settings. Its first mention of a list replaces what earlier sources gave. */
struct source {
    struct config *config;
    bool mentioned[COUNT_OF(settings)];
    struct error *error;
    bool failed;
};

static const struct setting *find(struct slice name, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (text_equal_nocase(name, slice_of_text(settings[i].name))) {
            return &settings[i];
        }
    }
    error_set(error, ERROR_GENERAL, "unknown setting \"%s\"; see yakjobd --help",
              text_show(name).text);
    return NULL;
}

static void add_to_list(struct slice_list *list, struct slice items)
{
    while (items.len > 0) {
        struct slice item = text_trim(slice_cut(&items, ','));
        if (item.len > 0 && !slice_is(item, "none")) {
            slice_list_add(list, item);
        }
    }
}

static bool apply(struct source *source, const struct setting *setting, const char *text)
{
    void *target = (char *)source->config + setting->offset;
    struct slice value = slice_of_text(text);
    bool first = !source->mentioned[setting - settings];
    source->mentioned[setting - settings] = true;
    switch (setting->kind) {
    case TEXT:
        free(*(char **)target);
        *(char **)target = memory_copy(value);
        return value.len > 0 || fail(source->error, "%s is empty", setting->name);
    case LIST:
        if (first) {
            slice_list_fini(target);
        }
        add_to_list(target, value);
        return true;
    case SWITCH:
        return text_parse_bool(value, target) ||
               fail(source->error, "%s is \"%s\"; it must be true or false", setting->name,
                    text_show(value).text);
    default:
        return (text_parse_u64(value, UINT32_MAX, target) &&
                (setting->kind == NUMBER || *(uint64_t *)target > 0)) ||
               fail(source->error, "%s is \"%s\"; it must be a number from %d to %" PRIu32,
                    setting->name, text_show(value).text, setting->kind == POSITIVE, UINT32_MAX);
    }
}

/* A comment starts with its mark, at the start of the text or after a blank. */
static struct slice without_comment(struct slice text)
{
    for (size_t i = 0; i < text.len; i++) {
        bool is_mark = text.data[i] == ';' || text.data[i] == '#';
        if (is_mark && (i == 0 || isspace((unsigned char)text.data[i - 1]))) {
            return text_trim(slice_of(text.data, i));
        }
    }
    return text;
}

/* Quotes go round a whole value, or round items of a list. Nothing in them is special. */
static bool unquote(const struct setting *setting, struct slice rest, struct buffer *value,
                    struct error *error)
{
    while (rest.len > 0 && (rest.data[0] == '"' || rest.data[0] == '\'')) {
        const char *end = memchr(rest.data + 1, rest.data[0], rest.len - 1);
        if (end == NULL) {
            return fail(error, "%s has a quote that is never closed", setting->name);
        }
        size_t len = (size_t)(end - rest.data) - 1;
        buffer_append(value, slice_of(rest.data + 1, len));
        rest = text_trim(slice_after(rest, len + 2));
        if (setting->kind != LIST || !slice_starts_with(rest, slice_of_text(","))) {
            return without_comment(rest).len == 0 ||
                   fail(error, "%s has text after its closing quote", setting->name);
        }
        buffer_append_byte(value, ',');
        rest = text_trim(slice_after(rest, 1));
    }
    buffer_append(value, without_comment(rest));
    return true;
}

static int on_ini_line(void *context, const char *section, const char *name, const char *text)
{
    struct source *source = context;
    if (!source->failed) {
        const struct setting *setting = find(slice_of_text(name), source->error);
        struct buffer value = {0};
        source->failed = setting == NULL ||
                         !unquote(setting, slice_of_text(text), &value, source->error) ||
                         !apply(source, setting, buffer_text(&value));
        buffer_fini(&value);
    }
    return !source->failed;
}

static bool read_file(struct config *config, const char *path, struct error *error)
{
    struct buffer text = {0};
    bool ok = files_read(path, &text, error);
    buffer_append_byte(&text, '\0');
    if (ok && strlen(text.data) + 1 != text.len) {
        ok = fail(error, "%s is not UTF-8 text; save it as UTF-8", path);
    }
    for (size_t i = 0; i + 1 < text.len; i++) {
        if (text.data[i] == '\r' && text.data[i + 1] != '\n') {
            text.data[i] = '\n';
        }
    }
    ini_allow_inline_comments = false;
    ini_max_line = 64 * KIB;
    ini_allow_multiline = false;
    struct source source = {.config = config, .error = error};
    int line = ok ? ini_parse_string(text.data, on_ini_line, &source) : 0;
    buffer_fini(&text);
    return ok && (line == 0 || fail(error, "%s, line %d: %s", path, line,
                                    source.failed ? error->message : "expected name = value"));
}

/* Takes one flag and its value. Sets only `name` for those that are not settings. */
static bool next_flag(char ***arguments, struct slice *name, const char **value,
                      struct error *error)
{
    const char *argument = *(*arguments)++;
    if (strncmp(argument, "--", 2) != 0) {
        *name = slice_of_text("help");
        return strcmp(argument, "-h") == 0 ||
               fail(error, "unexpected argument \"%s\"; see yakjobd --help",
                    text_show(slice_of_text(argument)).text);
    }
    *name = slice_of(argument + 2, strcspn(argument + 2, "="));
    if (slice_is(*name, "help") || slice_is(*name, "version")) {
        return true;
    }
    const struct setting *setting = NULL;
    if (!slice_is(*name, "config") && (setting = find(*name, error)) == NULL) {
        return false;
    }
    if (name->data[name->len] == '=') {
        *value = name->data + name->len + 1;
    } else if (setting != NULL && setting->kind == SWITCH) {
        *value = "true";
    } else if (**arguments != NULL) {
        *value = *(*arguments)++;
    } else {
        return fail(error, "%s needs a value", argument);
    }
    return true;
}

/* The file is read in a pass of its own, so that flags win wherever they stand. */
static bool read_flags(struct config *config, char **arguments, bool files, struct error *error)
{
    struct source source = {.config = config, .error = error};
    bool ok = true;
    while (ok && *arguments != NULL) {
        struct slice name;
        const char *value = NULL;
        if (!next_flag(&arguments, &name, &value, error)) {
            return false;
        }
        if (value == NULL) {
            *(slice_is(name, "help") ? &config->wants_help : &config->wants_version) = true;
        } else if (slice_is(name, "config")) {
            ok = !files || read_file(config, value, error);
        } else if (!files) {
            ok = apply(&source, find(name, error), value);
        }
    }
    return ok;
}

static bool find_worker(struct config *config, struct error *error)
{
    if (config->worker == NULL) {
        char *self = realpath("/proc/self/exe", NULL);
        config->worker = memory_format("%s/yakjob-worker", self != NULL ? dirname(self) : ".");
        free(self);
    }
    return access(config->worker, X_OK) == 0 ||
           fail_errno(error, ERROR_GENERAL, "cannot run %s (see --worker)", config->worker);
}

bool config_parse(struct config *config, char **arguments, struct error *error)
{
    *config = (struct config){0};
    struct machine machine = machine_measure();
    config->cores = machine.cores;
    struct source defaults = {.config = config, .error = error};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (settings[i].standard != NULL) {
            apply(&defaults, &settings[i], settings[i].standard);
        }
    }
    memory_plan_fit(config, machine.memory_bytes);
    if (!read_flags(config, arguments, true, error) ||
        !read_flags(config, arguments, false, error)) {
        return false;
    }
    if (config->wants_help || config->wants_version) {
        return true;
    }
    if (config->data_dir == NULL) {
        return fail(error, "--data-dir is missing; see yakjobd --help");
    }
    if (config->max_value_mb > STORE_MAX_VALUE_MB) {
        return fail(error, "max-value-mb can be %d at most", STORE_MAX_VALUE_MB);
    }
    return find_worker(config, error);
}

void config_fini(struct config *config)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        void *target = (char *)config + settings[i].offset;
        if (settings[i].kind == TEXT) {
            free(*(char **)target);
        } else if (settings[i].kind == LIST) {
            slice_list_fini(target);
        }
    }
}

void config_print_help(FILE *out)
{
    static const char *const placeholders[] = {"TEXT", "LIST", "", "N", "N"};
    fputs("Usage: yakjobd --data-dir DIR [--config FILE] [SETTING...]\n\n"
          "Keeps key-value tables and runs jobs over them. FILE has lines of `name = value`;\n"
          "flags override it. A LIST has commas between its items, or is `none`.\n"
          "The defaults for memory are lower where the machine or the cgroup has under 12 GB.\n\n",
          out);
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        const struct setting *setting = &settings[i];
        fprintf(out, "  --%s %-*s %s", setting->name, 24 - (int)strlen(setting->name),
                placeholders[setting->kind], setting->help);
        if (setting->standard != NULL) {
            fprintf(out, " (%s)", setting->standard);
        }
        fputc('\n', out);
    }
}
