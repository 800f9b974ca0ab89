#include "jit/fields/patterns.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <sys/mman.h>

#include "api/common/base/text.h"
#include "jit/combine/keymap.h"
#include "jit/sandbox/port.h"

enum {
    MAX_PREPARED = 256,
    MAX_PATTERNS = 2048,
    RECENT = 256
};

/* One of the two codes may be NULL. */
struct pattern {
    struct slice source;
    /* For UTF-8, where a dot is a character. */
    pcre2_code *for_characters;
    /* For ASCII, where it is the same but faster, and for text that is not UTF-8. */
    pcre2_code *for_bytes;
};

static struct {
    /* The prepared ones come first, and stay. */
    struct pattern all[MAX_PATTERNS];
    uint32_t count;
    uint32_t prepared;
    /* An entry's first field is one more than its index in `all`. */
    struct keymap by_source;
    /* By the address at which the mapper had it. That memory may hold another pattern by now. */
    const struct pattern *recent[RECENT];
    /* One for all, since PCRE2 keeps in it the memory of its deepest search. */
    pcre2_match_data *match;
} patterns;

/* While it is set, what PCRE2 maps for its machine code is noted here, as slices. */
static struct buffer *code_regions;

/* The linker sends all the worker's calls here; see CMakeLists.txt. */
void *noting_mmap(void *address, size_t size, int protection, int flags, int fd,
                  off_t offset) __asm__("__wrap_mmap");
void *real_mmap(void *address, size_t size, int protection, int flags, int fd,
                off_t offset) __asm__("__real_mmap");

void *noting_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    void *mapped = real_mmap(address, size, protection, flags, fd, offset);
    if (code_regions != NULL && mapped != MAP_FAILED && (protection & PROT_EXEC)) {
        struct slice region = slice_of(mapped, size);
        buffer_append(code_regions, slice_of(&region, sizeof region));
    }
    return mapped;
}

static bool is_ascii(struct slice text)
{
    uint64_t bits = 0;
    size_t at = 0;
    for (; at + 8 < text.len; at += 8) {
        bits |= load_u64(text.data + at);
    }
    bits |= text.len >= 8 ? load_u64(text.data + text.len - 8) : slice_sort_word(text, 0);
    return (bits & 0x8080808080808080) == 0;
}

static void make_room_for_groups(const pcre2_code *code)
{
    uint32_t groups = 0;
    pcre2_pattern_info(code, PCRE2_INFO_CAPTURECOUNT, &groups);
    if (patterns.match != NULL && pcre2_get_ovector_count(patterns.match) > groups) {
        return;
    }
    pcre2_match_data_free(patterns.match);
    patterns.match = pcre2_match_data_create(groups + 1, NULL);
    if (patterns.match == NULL) {
        memory_exhausted();
    }
}

static bool compile(struct pattern *pattern, struct slice source, struct error *error)
{
    int code = 0;
    size_t offset = 0;
    PCRE2_SPTR text = (PCRE2_SPTR)source.data;
    bool is_utf8 = text_is_utf8(source);
    *pattern = (struct pattern){0};
    if (is_ascii(source) || !is_utf8) {
        pattern->for_bytes = pcre2_compile(text, source.len, 0, &code, &offset, NULL);
    }
    if (is_utf8) {
        pattern->for_characters = pcre2_compile(text, source.len, PCRE2_UTF, &code, &offset, NULL);
    }
    const pcre2_code *either = is_utf8 ? pattern->for_characters : pattern->for_bytes;
    if (either == NULL) {
        PCRE2_UCHAR cause[200];
        pcre2_get_error_message(code, cause, sizeof cause);
        pcre2_code_free(pattern->for_bytes);
        return fail(error, "the pattern \"%s\" is wrong at byte %zu: %s",
                    text_show_line(source).text, offset, (const char *)cause);
    }
    make_room_for_groups(either);
    pattern->source = slice_of(memory_copy(source), source.len);
    return true;
}

static uint32_t *place_of(struct slice source)
{
    uint32_t offset = keymap_find(&patterns.by_source, source);
    return ((struct keymap_entry *)keymap_at(&patterns.by_source, offset))->fields;
}

static void forget_unprepared(void)
{
    while (patterns.count > patterns.prepared) {
        struct pattern *pattern = &patterns.all[--patterns.count];
        pcre2_code_free(pattern->for_characters);
        pcre2_code_free(pattern->for_bytes);
        free((void *)pattern->source.data);
    }
    memset((void *)patterns.recent, 0, sizeof patterns.recent);
    keymap_clear(&patterns.by_source);
    for (uint32_t i = 0; i < patterns.count; i++) {
        *place_of(patterns.all[i].source) = i + 1;
    }
}

static const struct pattern *find_or_compile(struct slice source, struct error *error)
{
    if (patterns.count == MAX_PATTERNS) {
        forget_unprepared();
    }
    uint32_t *place = place_of(source);
    if (*place == 0) {
        if (!compile(&patterns.all[patterns.count], source, error)) {
            return NULL;
        }
        *place = ++patterns.count;
    }
    return &patterns.all[*place - 1];
}

/* Atomic groups, groups that are repeated possessively, and verbs, which can spell both. */
static bool needs_interpreter(struct slice source)
{
    static const char *const signs[] = {"(?>", ")*+", ")++", ")?+", "}+", "(*"};
    bool needs = false;
    for (size_t i = 0; i < COUNT_OF(signs); i++) {
        needs |= slice_contains(source, slice_of_text(signs[i]));
    }
    return needs;
}

/*
 * PCRE2 10.42's machine code remembers where a repeat has failed, and after alternatives of
 * different lengths it misses matches for that. It does not do so within five groups.
 */
static void make_machine_code(pcre2_code **code, struct slice source, uint32_t options)
{
    if (*code == NULL || needs_interpreter(source)) {
        return;
    }
    if (slice_contains(source, slice_of_text("|"))) {
        struct buffer text = {0};
        buffer_append_text(&text, "(?:(?:(?:(?:(?:");
        buffer_append(&text, source);
        buffer_append_text(&text, ")))))");
        pcre2_code *nested =
            pcre2_compile((PCRE2_SPTR)text.data, text.len, options, &(int){0}, &(size_t){0}, NULL);
        buffer_fini(&text);
        /* The source may end in a comment, or after \Q. */
        if (nested == NULL) {
            return;
        }
        pcre2_code_free(*code);
        *code = nested;
    }
    pcre2_jit_compile(*code, PCRE2_JIT_COMPLETE);
}

/* A wrong pattern is reported if it is used. One that gets no machine code still works. */
static void prepare(struct slice source)
{
    struct error ignored;
    if (patterns.count < MAX_PREPARED) {
        find_or_compile(source, &ignored);
    }
    if (patterns.prepared < patterns.count) {
        struct pattern *pattern = &patterns.all[patterns.prepared++];
        make_machine_code(&pattern->for_bytes, source, 0);
        make_machine_code(&pattern->for_characters, source, PCRE2_UTF);
    }
}

static void prepare_values(struct slice *parameters)
{
    for (struct slice name, value;
         slice_take_sized(parameters, &name) && slice_take_sized(parameters, &value);) {
        if (value.len <= PATTERNS_MAX_GUESS) {
            prepare(value);
        }
    }
}

void patterns_prepare(struct slice constants, struct slice parameters)
{
    struct buffer regions = {0};
    code_regions = &regions;
    for (struct slice source; slice_take_sized(&constants, &source);) {
        if (source.len > 0) {
            prepare(source);
        } else {
            prepare_values(&parameters);
        }
    }
    code_regions = NULL;
    /* PCRE2 leaves its code writable, which nothing executable in a worker may be. */
    for (size_t at = 0; at < regions.len; at += sizeof(struct slice)) {
        const struct slice *region = (const struct slice *)(regions.data + at);
        if (mprotect((void *)region->data, region->len, PROT_READ | PROT_EXEC) != 0) {
            port_fail("the worker cannot protect the code of the mapper's patterns");
        }
    }
    buffer_fini(&regions);
}

static const struct pattern *pattern_of(struct slice source)
{
    const struct pattern **recent = &patterns.recent[(uintptr_t)source.data % RECENT];
    if (*recent == NULL || !slice_equal((*recent)->source, source)) {
        struct error error;
        const struct pattern *pattern = find_or_compile(source, &error);
        if (pattern == NULL) {
            port_fail("yak_match: %s", error.message);
        }
        *recent = pattern;
    }
    return *recent;
}

/*
 * A copy of the same length, with ASCII's "substitute" for each byte that is not part of a
 * character. PCRE2_MATCH_INVALID_UTF would need no copy, but is faulty in PCRE2 10.42: its machine
 * code misses characters for \S, \D and \W, and its interpreter ends the text at a stray byte.
 */
static struct slice as_utf8(struct slice text)
{
    static struct buffer copy;
    buffer_set(&copy, text);
    for (size_t at = 0, len; at < text.len; at += len) {
        uint8_t lead = (uint8_t)text.data[at];
        len = 1U + (lead >= 0xC0) + (lead >= 0xE0) + (lead >= 0xF0);
        if (lead >= 0x80 && (len > text.len - at || !text_is_utf8(slice_of(text.data + at, len)))) {
            copy.data[at] = '\x1A';
            len = 1;
        }
    }
    return buffer_slice(&copy);
}

/* The number of groups up to the last that is set, or 0 if there is no match. */
static size_t search(const struct pattern *pattern, struct slice text)
{
    bool has_bytes_code = pattern->for_bytes != NULL;
    bool as_bytes = has_bytes_code && (pattern->for_characters == NULL || is_ascii(text));
    if (!as_bytes && !text_is_utf8(text)) {
        as_bytes = has_bytes_code;
        text = as_bytes ? text : as_utf8(text);
    }
    const pcre2_code *code = as_bytes ? pattern->for_bytes : pattern->for_characters;
    PCRE2_SPTR subject = (PCRE2_SPTR)text.data;
    uint32_t options = as_bytes ? 0 : PCRE2_NO_UTF_CHECK;
    int result = pcre2_match(code, subject, text.len, 0, options, patterns.match, NULL);
    /* The machine code has a small stack, and the interpreter has the heap. */
    if (result == PCRE2_ERROR_JIT_STACKLIMIT) {
        options |= PCRE2_NO_JIT;
        result = pcre2_match(code, subject, text.len, 0, options, patterns.match, NULL);
    }
    if (result < 0 && result != PCRE2_ERROR_NOMATCH) {
        /* It may hold all the memory that there is, and the message needs some. */
        pcre2_match_data_free(patterns.match);
        PCRE2_UCHAR cause[200];
        pcre2_get_error_message(result, cause, sizeof cause);
        port_fail_record("gave up on the pattern \"%s\" (%s); simplify it%s",
                         text_show_line(pattern->source).text, (const char *)cause,
                         result == PCRE2_ERROR_NOMEMORY ? ", or raise yak.memory-mb" : "");
    }
    return result > 0 ? (size_t)result : 0;
}

bool patterns_match(const char *pattern, size_t len, struct yak_text text, struct yak_text *groups,
                    size_t count)
{
    const struct pattern *compiled = pattern_of(slice_of(pattern, len));
    size_t found = text.data != NULL ? search(compiled, slice_of(text.data, text.len)) : 0;
    const size_t *bounds = pcre2_get_ovector_pointer(patterns.match);
    for (size_t i = 0; i < count; i++) {
        bool is_set = i < found && bounds[2 * i] != PCRE2_UNSET;
        groups[i] = is_set
                        ? yak_text_of(text.data + bounds[2 * i], bounds[2 * i + 1] - bounds[2 * i])
                        : yak_text_of(NULL, 0);
    }
    return found > 0;
}

bool yak_match(const char *pattern, struct yak_text text, struct yak_text *groups, size_t count)
{
    if (pattern == NULL) {
        port_fail("yak_match was given NULL for a pattern; is a parameter missing?");
    }
    return patterns_match(pattern, strlen(pattern), text, groups, count);
}
