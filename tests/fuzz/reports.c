/* Each frame is a worker's report: a type byte and the payload. Accepted runs must merge in order.
 */
#include "jit/channel/report.h"
#include "storage/sort/merger.h"
#include "tests/fuzz/fuzz.h"

static void merge_all(struct run_set *set)
{
    run_set_seal(set);
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct merger *merger = merger_new(set->spill, set->runs, set->count, &all);
    struct buffer previous = {0};
    struct change change;
    while (merger_next(merger, &change, NULL)) {
        require(change.key.len > 0 && slice_compare(buffer_slice(&previous), change.key) <= 0);
        require(change.kind == CHANGE_EMIT || change.kind == CHANGE_DELETE);
        touch(change.value);
        buffer_set(&previous, change.key);
    }
    buffer_fini(&previous);
    merger_free(merger);
    range_fini(&all);
}

static void take(struct run_set *set, struct run **run, uint32_t type, struct slice payload)
{
    struct error error;
    struct slice name;
    int64_t amount;
    if (type == REPORT_BLOCK) {
        *run = *run != NULL ? *run : run_new(set->count);
        if (!run_append(*run, set, 0, (char *)exact_copy(payload).data, payload.len, &error)) {
            run_set_discard(set, *run);
            *run = NULL;
        }
    } else if (type == REPORT_RUN_END && *run != NULL) {
        run_set_add(set, *run);
        *run = NULL;
    }
    while (type == REPORT_DONE && report_take_counter(&payload, &name, &amount)) {
        touch(name);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice frames[MAX_FRAMES];
    size_t count = frames_split(slice_of(data, size), frames);
    struct spill *spill = spill_new("", 1, MIB, 0);
    struct run_set set;
    run_set_init(&set, spill);
    struct run *run = NULL;
    for (size_t i = 0; i < count && frames[i].len > 0; i++) {
        struct message_header header = {(uint8_t)frames[i].data[0], (uint32_t)frames[i].len - 1};
        if (report_is_allowed(ORDER_MAP, header)) {
            take(&set, &run, header.type, slice_after(frames[i], 1));
        }
    }
    take(&set, &run, REPORT_RUN_END, slice_of(NULL, 0));
    merge_all(&set);
    run_set_fini(&set);
    spill_free(spill);
    frames_free(frames, count);
    return 0;
}
