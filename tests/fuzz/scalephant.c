/*
 * The first byte says whether the rest is in layout A. That is read as a request, with its name,
 * files and tuple; as a record of the daemon; and as two boxes and an index entry's code.
 */
#include "api/gateway/scalephant/naming.h"
#include "api/gateway/scalephant/sstable.h"
#include "api/gateway/scalephant/stored.h"
#include "api/gateway/scalephant/zorder.h"
#include "tests/fuzz/fuzz.h"

static void store_and_send(const struct scalephant_request *request,
                           const struct scalephant_tuple *tuple, size_t dimensions)
{
    struct buffer value = {0};
    struct buffer direct = {0};
    struct buffer stored = {0};
    struct scalephant_tuple again;
    struct error error;
    stored_encode(&value, tuple);
    require(stored_decode(&again, tuple->key, buffer_slice(&value), dimensions, &error));
    require(scalephant_encode_tuple(&direct, request, tuple, SIZE_MAX, &error));
    require(scalephant_encode_tuple(&stored, request, &again, SIZE_MAX, &error));
    require(slice_equal(buffer_slice(&direct), buffer_slice(&stored)));
    buffer_fini(&value);
    buffer_fini(&direct);
    buffer_fini(&stored);
}

static void check_name(struct slice table)
{
    struct buffer escaped = {0};
    struct buffer again = {0};
    naming_escape(&escaped, table);
    require(naming_unescape(&again, buffer_slice(&escaped), ""));
    require(slice_equal(buffer_slice(&again), table));
    buffer_append_text(&escaped, ".index");
    require(escaped.len <= 100 && !naming_unescape(&again, buffer_slice(&escaped), ""));
    buffer_fini(&escaped);
    buffer_fini(&again);
}

static void try_request(struct slice message, bool is_a)
{
    struct scalephant_request request;
    struct name name;
    struct error error;
    if (!scalephant_decode(&request, message, is_a, &error) ||
        naming_parse_group(&name, request.name, "", &error) ||
        !naming_parse_table(&name, request.name, "", &error)) {
        return;
    }
    check_name(name.table);
    if (scalephant_check_tuple(&request.tuple, name.dimensions, &error)) {
        store_and_send(&request, &request.tuple, name.dimensions);
    }
    struct sstable sstable = {0};
    bool ok = sstable_read(&sstable, &request.files, is_a, name.dimensions, &error);
    for (size_t i = 0; ok && i < sstable.count; i++) {
        require(i == 0 || slice_compare(sstable.tuples[i - 1].key, sstable.tuples[i].key) < 0);
        store_and_send(&request, &sstable.tuples[i], name.dimensions);
    }
    sstable_fini(&sstable);
}

static void try_record(struct slice value)
{
    const struct tuple_table table = {.dimensions = 2};
    struct entries entries = {.record_key = slice_of_text("k")};
    stored_list_entries(&table, entries.record_key, value, &entries);
    require(entries.count <= 1);
    entries_fini(&entries);
}

/* A skip from any code lands inside the window, and passes over no box that the query finds. */
static void try_boxes(struct slice input, bool is_a)
{
    size_t size = zorder_size(input.len / 3 / BBOX_INTERVAL_SIZE);
    struct bbox query = {slice_of(input.data, size), is_a};
    struct bbox box = {slice_of(input.data + size, size), is_a};
    struct slice from = slice_of(input.data + 2 * size, size);
    struct error error;
    if (size == 0 || !bbox_check(query, &error) || !bbox_check(box, &error)) {
        return;
    }
    struct zorder_window window;
    zorder_window_init(&window, query);
    struct buffer code = {0};
    struct buffer next = {0};
    zorder_append(&code, box);
    bool is_found = bbox_finds(query, box);
    require(is_found == (zorder_locate(&window, code.data, &next) == ZORDER_INSIDE));
    next.len = 0;
    enum zorder_place place = zorder_locate(&window, from.data, &next);
    bool lies_ahead = is_found && slice_compare(from, buffer_slice(&code)) < 0;
    require(place != ZORDER_PAST || !lies_ahead);
    if (place == ZORDER_BEFORE) {
        require(slice_compare(from, buffer_slice(&next)) < 0);
        require(!lies_ahead || slice_compare(buffer_slice(&next), buffer_slice(&code)) <= 0);
        require(zorder_locate(&window, next.data, &code) == ZORDER_INSIDE);
    }
    buffer_fini(&code);
    buffer_fini(&next);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    bool is_a = data[0] & 1;
    struct slice input = slice_of(data + 1, size - 1);
    size_t len = scalephant_measure(input, is_a);
    if (len > input.len) {
        struct buffer out = {0};
        scalephant_refuse(&out, input, is_a);
        buffer_fini(&out);
    } else if (len > 0) {
        struct slice message = exact_copy(slice_of(input.data, len));
        try_request(message, is_a);
        frames_free(&message, 1);
    }
    try_record(input);
    try_boxes(input, is_a);
    return 0;
}
