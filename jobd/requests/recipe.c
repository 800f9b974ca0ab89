#include "jobd/requests/recipe.h"

#include <inttypes.h>
#include <sodium.h>

#include "api/common/base/text.h"

#define MAX_RECIPE_BYTES (16 * MIB)
#define MAX_SHOWN_BYTES (16 * KIB)
enum {
    MAX_SHOWN_VALUE = 1000,
    HEADER_BYTES = 3,
    /* Of a map request, after the header, the two tables and the workers. */
    FIRST_PARAMETER_FRAME = 4,
    /* Of a copy request, after the header, the two tables, the limit and the range. */
    FIRST_OPTION_FRAME = 6
};

static void escape_start(struct buffer *lines, struct slice text)
{
    text_escape(lines, slice_of(text.data, MIN(text.len, MAX_SHOWN_VALUE)), TEXT_EXACT);
    buffer_append_text(lines, text.len > MAX_SHOWN_VALUE ? "..." : "");
}

static void show(struct buffer *lines, struct slice name, struct slice value)
{
    if (lines->len > MAX_SHOWN_BYTES) {
        return;
    }
    buffer_append_text(lines, lines->len > 0 ? "\n" : "");
    escape_start(lines, name);
    buffer_append_byte(lines, '=');
    escape_start(lines, value);
    buffer_append_text(lines, lines->len > MAX_SHOWN_BYTES ? "\n...=..." : "");
}

static void show_number(struct buffer *lines, const char *name, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    show(lines, slice_of_text(name), slice_of_text(text));
}

static void show_fixed_frames(struct buffer *options, const struct request *request)
{
    if (request->workers != 0) {
        show_number(options, "workers", request->workers);
    }
    if (request->start.len > 0) {
        show(options, slice_of_text("start"), request->start);
    }
    if (request->end.len > 0) {
        show(options, slice_of_text("end-key"), request->end);
    }
    if (request->limit != REQUEST_NO_NUMBER) {
        show_number(options, "limit", request->limit);
    }
}

/* These stand elsewhere in the entry, or must not be repeated. */
static bool is_left_out(const struct request *request, struct slice name)
{
    return request->type == YAKJOB_START_MAP
               ? slice_is(name, "yak.token") || slice_is(name, "yak.mapper") ||
                     slice_is(name, "yak.name") || slice_is(name, "yak.attached")
               : slice_is(name, "token");
}

static bool lists_tables(struct slice name)
{
    return slice_is(name, "yak.inputs") || slice_is(name, "yak.lookup");
}

/* By the number in `numbers`, or if that is NULL by its name. */
static void print_table(struct buffer *out, const struct job_recipe *recipe, uint32_t id,
                        const uint32_t *numbers)
{
    const struct table_entry *table = job_recipe_find_table(recipe, id);
    if (table != NULL && numbers == NULL && table->name[0] != '\0') {
        buffer_append_text(out, table->name);
    } else {
        buffer_printf(out, "%" PRIu32,
                      table != NULL && numbers != NULL ? numbers[table - recipe->tables] : id);
    }
}

static void print_tables(struct buffer *out, const struct job_recipe *recipe, struct slice list,
                         const uint32_t *numbers)
{
    for (struct listed_table table; options_next_table(&list, &table);) {
        buffer_append_text(out, out->len > 0 ? "," : "");
        if (table.id != table.source) {
            buffer_printf(out, "%" PRIu32 "=", table.id);
        }
        print_table(out, recipe, table.source, numbers);
    }
}

static void show_option(struct buffer *lines, const struct job_recipe *recipe, struct slice name,
                        struct slice value)
{
    struct buffer tables = {0};
    if (lists_tables(name)) {
        print_tables(&tables, recipe, value, NULL);
        value = buffer_slice(&tables);
    }
    if (value.len > 0 && !text_has_ending(name, "columns") &&
        !text_has_ending(name, "target-name")) {
        show(lines, name, value);
    }
    buffer_fini(&tables);
}

static void show_request(struct job *job, const struct request *request)
{
    struct buffer options = {0};
    struct buffer parameters = {0};
    show_fixed_frames(&options, request);
    for (size_t i = 0; i < request->item_count; i += 2) {
        struct slice name = request->items[i];
        bool is_option = request->type != YAKJOB_START_MAP || options_is_reserved(name);
        if (!is_option) {
            show(&parameters, name, request->items[i + 1]);
        } else if (i > 0 && slice_equal(name, request->items[i - 2]) &&
                   options.len <= MAX_SHOWN_BYTES) {
            buffer_append_text(&options, ", ");
            escape_start(&options, request->items[i + 1]);
        } else if (!is_left_out(request, name)) {
            show_option(&options, &job->recipe, name, request->items[i + 1]);
        }
    }
    job_set_detail(job, "options", buffer_slice(&options));
    job_set_detail(job, "parameters", buffer_slice(&parameters));
    buffer_fini(&options);
    buffer_fini(&parameters);
}

static struct slice mapper_name_of(const struct options *options)
{
    return options->mapper_name.len > 0 ? options->mapper_name : options->mapper;
}

static void show_mapper(struct job *job, const struct request *request)
{
    struct buffer name = {0};
    text_escape(&name, mapper_name_of(&request->options), TEXT_LINE);
    job_set_detail(job, "mapper", buffer_slice(&name));
    buffer_fini(&name);
    const struct buffer *code = &job->recipe.code;
    if (code->len > 0) {
        unsigned char hash[crypto_hash_sha256_BYTES];
        char hex[2 * sizeof hash + 1];
        crypto_hash_sha256(hash, (const unsigned char *)code->data, code->len);
        sodium_bin2hex(hex, sizeof hex, hash, sizeof hash);
        job_set_detail(job, "mapper_sha256", slice_of_text(hex));
    }
}

/* It ends with the last option, so that more can follow. */
static void pack_frames(struct buffer *packed, const struct request *request)
{
    buffer_append_sized(packed, slice_of(request->frames[0].data, HEADER_BYTES));
    for (const struct slice *frame = request->frames + 1; frame < request->items; frame++) {
        buffer_append_sized(packed, *frame);
    }
    for (size_t i = 0; i < request->item_count; i += 2) {
        if (!is_left_out(request, request->items[i])) {
            buffer_append_sized(packed, request->items[i]);
            buffer_append_sized(packed, request->items[i + 1]);
        }
    }
    if (mapper_name_of(&request->options).len > 0) {
        buffer_append_sized(packed, slice_of_text("yak.name"));
        buffer_append_sized(packed, mapper_name_of(&request->options));
    }
}

bool recipe_keep(struct job *job, const struct request *request, struct error *error)
{
    if (request->type == YAKJOB_START_ALTER) {
        show_request(job, request);
    }
    if (request->type != YAKJOB_START_MAP && request->type != YAKJOB_START_COPY) {
        return true;
    }
    show_request(job, request);
    show_mapper(job, request);
    struct job_recipe *recipe = &job->recipe;
    recipe->restarts = request->options.restart;
    /* The scratch tables of a stage are gone by the time anyone could run it again. */
    if (request->options.input == INPUT_CLIENT || request->options.stage != STAGE_ALL) {
        return !recipe->restarts ||
               fail_as(error, ERROR_BAD_REQUEST, "yak.restart does not go with yak.stage");
    }
    pack_frames(&recipe->frames, request);
    if (recipe->frames.len <= MAX_RECIPE_BYTES) {
        return true;
    }
    buffer_fini(&recipe->frames);
    return !recipe->restarts || fail_as(error, ERROR_BAD_REQUEST,
                                        "a job can restart only if its parameters are under %zu MB",
                                        MAX_RECIPE_BYTES / MIB);
}

static void add_pair(struct slice_list *frames, const char *name, struct slice value)
{
    slice_list_add(frames, slice_of_text(name));
    slice_list_add(frames, value);
}

static void replace_frame(struct slice_list *frames, size_t index, struct slice bytes)
{
    free((void *)frames->items[index].data);
    frames->items[index] = slice_of(memory_copy(bytes), bytes.len);
}

/* Both kinds of request start with the input and the output. */
static void change_tables(struct slice_list *frames, bool is_map, const struct job_recipe *recipe,
                          const uint32_t *numbers)
{
    for (size_t i = 1; i <= 2 && i < frames->count && frames->items[i].len == sizeof *numbers;
         i++) {
        const struct table_entry *table =
            job_recipe_find_table(recipe, load_u32(frames->items[i].data));
        if (table != NULL) {
            replace_frame(frames, i, slice_of(&numbers[table - recipe->tables], sizeof *numbers));
        }
    }
    for (size_t i = FIRST_PARAMETER_FRAME; is_map && i + 1 < frames->count; i += 2) {
        if (lists_tables(frames->items[i])) {
            struct buffer list = {0};
            print_tables(&list, recipe, frames->items[i + 1], numbers);
            replace_frame(frames, i + 1, buffer_slice(&list));
            buffer_fini(&list);
        }
    }
}

/* Gives the index of the option's value, which is added as `usual` if the request lacks it. */
static size_t find_option(struct slice_list *frames, bool is_map, const char *name,
                          const char *usual)
{
    char *full_name = memory_format("%s%s", is_map ? "yak." : "", name);
    size_t at = is_map ? FIRST_PARAMETER_FRAME : FIRST_OPTION_FRAME;
    while (at + 1 < frames->count && !slice_is(frames->items[at], full_name)) {
        at += 2;
    }
    if (at + 1 >= frames->count) {
        add_pair(frames, full_name, slice_of_text(usual));
        at = frames->count - 2;
    }
    free(full_name);
    return at + 1;
}

/* To merge the same output in again is never the default. */
static void change_options(struct slice_list *frames, bool is_map, const struct options *changes)
{
    static const char *const modes[] = {[MODE_DEFAULT] = "fresh",
                                        [MODE_FRESH] = "fresh",
                                        [MODE_MERGE] = "merge",
                                        [MODE_REPLACE] = "replace"};
    size_t mode = find_option(frames, is_map, "mode", "fresh");
    if (changes->mode != MODE_DEFAULT || !slice_is(frames->items[mode], "replace")) {
        replace_frame(frames, mode, slice_of_text(modes[changes->mode]));
    }
    if (changes->keep_newer) {
        replace_frame(frames, find_option(frames, is_map, "keep-newer", ""), slice_of_text("true"));
    }
}

bool recipe_make_request(const struct job_recipe *recipe, const struct options *changes,
                         const uint32_t *numbers, struct slice_list *frames,
                         struct request *request, struct error *error)
{
    struct slice rest = buffer_slice(&recipe->frames);
    for (struct slice frame; slice_take_sized(&rest, &frame);) {
        slice_list_add(frames, frame);
    }
    if (!request_decode_header(request, frames->count > 0 ? frames->items[0] : rest, error)) {
        return false;
    }
    bool is_map = request->type == YAKJOB_START_MAP;
    if (numbers != NULL) {
        change_tables(frames, is_map, recipe, numbers);
        change_options(frames, is_map, changes);
    }
    if (changes->token.len > 0) {
        add_pair(frames, is_map ? "yak.token" : "token", changes->token);
    }
    if (is_map) {
        add_pair(frames, "", buffer_slice(&recipe->code));
    }
    return request_decode(request, frames->items, frames->count, error);
}
