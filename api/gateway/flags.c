#include "api/gateway/flags.h"

#include <ctype.h>
#include <inttypes.h>

#include "api/common/base/text.h"
#include "api/common/transport/log.h"

enum {
    MAX_PREFIX = 20
};

struct flag {
    const char *name;
    /* What the help calls its value: NULL for a switch, and "N" for a number. */
    const char *value;
    size_t offset;
    const char *help;
    uint64_t initial;
    uint64_t most;
};

#define AT(member) offsetof(struct flags, member)
#define TEXT(name, value, member, help) {name, value, AT(member), help, 0, 0}
#define NUMBER(name, member, initial, most, help)                                                  \
    {name, "N", AT(settings.member), help, initial, most}

/* clang-format off */
static const struct flag fixed_flags[] = {
    TEXT("tarantool-config", "FILE", settings.tarantool_config, "The tarantool.cfg with the spaces"),
    TEXT("scalephant-layout", "a|spec", scalephant_layout, "Its own client's, or its specification's (a)"),
    NUMBER("nmdb-cache-mb", nmdb_cache_mb, 64, 1 << 20, "The size of nmdb's cache"),
    TEXT("server", "ENDPOINT", server, "The daemon; else $YAKJOB_SERVER, else this machine"),
    TEXT("key-file", "FILE", key_file, "The gateway's secret key; else $YAKJOB_KEY"),
    TEXT("server-key", "KEY", server_key, "The daemon's public key; else $YAKJOB_SERVER_KEY"),
    TEXT("prefix", "TEXT", prefix, "Goes before the name of every table"),
    TEXT("allow-group", "GROUP", allow_group, "Admit it besides this user and root; * admits all"),
    TEXT("no-udp", NULL, settings.no_udp, "Speak nmdb on TCP only"),
    TEXT("insecure", NULL, insecure, "Allow addresses beyond loopback, and anyone on those"),
    NUMBER("max-message-mb", max_message_mb, 64, 2047, "One request, or one reply"),
    NUMBER("max-queued-mb", max_queued_mb, 1024, 1 << 20, "All waiting requests and replies"),
    NUMBER("max-connections", max_connections, 1024, 1 << 20, "TCP connections in all"),
    NUMBER("max-cursors", max_cursors, 1024, 4096, "The cursors of one connection"),
    TEXT("log-level", "LEVEL", log_level, "error, warning, info or debug (info)"),
    TEXT("help", NULL, help, "Show this help"),
    TEXT("version", NULL, version, "Show the version"),
};
/* clang-format on */

#define FLAGS (PROTOCOLS + COUNT_OF(fixed_flags))

static struct flag flag_at(size_t index)
{
    if (index >= PROTOCOLS) {
        return fixed_flags[index - PROTOCOLS];
    }
    return (struct flag){.name = protocols[index]->name,
                         .value = "ADDRESS:PORT",
                         .offset = AT(addresses) + index * sizeof(const char *),
                         .help = protocols[index]->help};
}

static bool set(struct flags *flags, const struct flag *flag, const char *value,
                struct error *error)
{
    void *member = (char *)flags + flag->offset;
    if ((flag->value == NULL) != (value == NULL)) {
        return fail(error, "--%s %s value", flag->name, value == NULL ? "needs a" : "takes no");
    }
    if (value == NULL) {
        *(bool *)member = true;
    } else if (flag->most == 0) {
        *(const char **)member = value;
    } else if (!text_parse_u64(slice_of_text(value), flag->most, member) ||
               *(uint64_t *)member == 0) {
        return fail(error, "--%s is \"%s\"; it must be a number from 1 to %" PRIu64, flag->name,
                    text_show(slice_of_text(value)).text, flag->most);
    }
    return true;
}

static bool is_prefix(const char *text)
{
    size_t len = strlen(text);
    for (size_t i = 0; i < len; i++) {
        unsigned char byte = (unsigned char)text[i];
        if (!isalpha(byte) && (i == 0 || (!isdigit(byte) && strchr(".-_", byte) == NULL))) {
            return false;
        }
    }
    return len <= MAX_PREFIX;
}

static bool check(struct flags *flags, struct error *error)
{
    bool listens = false;
    for (size_t i = 0; i < PROTOCOLS; i++) {
        listens |= flags->addresses[i] != NULL;
    }
    if (!listens) {
        return fail(error, "name a protocol's address, such as --nmdb 127.0.0.1:26010");
    }
    const char *layout = flags->scalephant_layout;
    flags->settings.scalephant_layout_a = strcasecmp(layout, "a") == 0;
    if (!flags->settings.scalephant_layout_a && strcasecmp(layout, "spec") != 0) {
        return fail(error, "--scalephant-layout is \"%s\"; it must be spec or a",
                    text_show(slice_of_text(layout)).text);
    }
    if (!is_prefix(flags->prefix)) {
        return fail(error, "--prefix must be a letter, then up to %d letters, digits, . - and _",
                    MAX_PREFIX - 1);
    }
    return log_set_level(flags->log_level, error);
}

bool flags_parse(struct flags *flags, int count, char **arguments, struct error *error)
{
    *flags = (struct flags){.prefix = "", .scalephant_layout = "a", .log_level = "info"};
    for (size_t i = 0; i < COUNT_OF(fixed_flags); i++) {
        if (fixed_flags[i].most > 0) {
            memcpy((char *)flags + fixed_flags[i].offset, &fixed_flags[i].initial, 8);
        }
    }
    bool is_given[FLAGS] = {0};
    for (int at = 1; at < count; at++) {
        const char *argument = strcmp(arguments[at], "-h") == 0 ? "--help" : arguments[at];
        const char *value = strchr(argument, '=');
        struct slice name = slice_of(argument, strcspn(argument, "="));
        size_t index = slice_starts_with(name, slice_of_text("--")) ? 0 : FLAGS;
        while (index < FLAGS && !slice_is(slice_after(name, 2), flag_at(index).name)) {
            index++;
        }
        if (index == FLAGS) {
            return fail(error, "there is no flag %s", text_show(name).text);
        }
        struct flag flag = flag_at(index);
        if (is_given[index]) {
            return fail(error, "--%s is given twice", flag.name);
        }
        is_given[index] = true;
        if (value != NULL) {
            value++;
        } else if (flag.value != NULL && at + 1 < count) {
            value = arguments[++at];
        }
        if (!set(flags, &flag, value, error)) {
            return false;
        }
    }
    return flags->help || flags->version || check(flags, error);
}

void flags_print_help(FILE *out)
{
    fputs("Usage: yakjob-gateway [FLAG...]\n\n"
          "Keeps the data of other stores' clients in yakjobd's tables.\n"
          "A protocol is off unless its address is given.\n\n",
          out);
    for (size_t i = 0; i < FLAGS; i++) {
        struct flag flag = flag_at(i);
        char usage[64];
        snprintf(usage, sizeof usage, "%s %s", flag.name, flag.value != NULL ? flag.value : "");
        fprintf(out, "  --%-31s %s", usage, flag.help);
        if (flag.most > 0) {
            fprintf(out, " (%" PRIu64 ")", flag.initial);
        }
        fputc('\n', out);
    }
}
