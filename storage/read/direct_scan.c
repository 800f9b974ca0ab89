/*
 * The scan goes through its range in segments. A segment ends wherever a file or a range deletion
 * begins or ends. So within one, the same sources hold all the keys, and one sequence number says
 * which entries are deleted; source_merge.c does the rest. Levels play no part, since sequence
 * numbers alone order the entries of a key.
 */
#include "storage/read/direct_scan.h"

#include "storage/sst/file_cache.h"
#include "storage/tables/open_table.h"

struct direct_scan {
    struct database *database;
    struct version *version;
    /* What comes after the segment. */
    struct range rest;
    /* What is left of the segment, if the merge is set up for one. */
    struct range segment;
    bool is_merging;
    struct source_merge merge;

    struct source *memtables;
    /* The files that reach into the segment. One that could not be opened has no reader.file. */
    struct source **files;
    size_t file_count;
    size_t file_capacity;
    /* The first of the version's files that starts after the segment does. */
    size_t next_file;
};

struct direct_scan *direct_scan_new(const struct snapshot *snapshot, const struct range *range,
                                    bool keys_only)
{
    struct version *version = database_hold_version(snapshot->database);
    if (version == NULL) {
        return NULL;
    }
    struct direct_scan *scan = memory_new(1, sizeof *scan);
    scan->database = snapshot->database;
    scan->version = version;
    range_init_copy(&scan->rest, range);
    scan->merge.op = table_settings(snapshot->table).op;
    scan->merge.newest = version_sequence_of(snapshot->handle);
    scan->merge.keys_only = keys_only;
    scan->memtables = memory_new(version->memtable_count, sizeof *scan->memtables);
    for (size_t i = 0; i < version->memtable_count; i++) {
        scan->memtables[i].memtable = version->memtables[i];
    }
    return scan;
}

static void close_file(struct direct_scan *scan, struct source *source)
{
    if (source->reader.file != NULL) {
        sst_file_cache_release(scan->database->files, source->reader.file);
        sst_reader_fini(&source->reader);
    }
    free(source);
}

void direct_scan_free(struct direct_scan *scan)
{
    if (scan == NULL) {
        return;
    }
    for (size_t i = 0; i < scan->file_count; i++) {
        close_file(scan, scan->files[i]);
    }
    free((void *)scan->files);
    free(scan->memtables);
    source_merge_fini(&scan->merge);
    range_fini(&scan->segment);
    range_fini(&scan->rest);
    version_free(scan->version);
    free(scan);
}

static int compare_with_start(const struct direct_scan *scan, struct slice key)
{
    return slice_compare(key, buffer_slice(&scan->segment.lower));
}

static bool is_passed(const struct direct_scan *scan, const struct version_file *info)
{
    return compare_with_start(scan, slice_of_version_key(info->largest)) < 0;
}

static void open_file(struct direct_scan *scan, const struct version_file *info)
{
    struct source *source = memory_new(1, sizeof *source);
    source->info = info;
    const struct sst_file *file =
        sst_file_cache_acquire(scan->database->files, info->number, info->size);
    if (file != NULL) {
        sst_reader_init(&source->reader, file);
        source->file_sequence = file->is_external ? info->largest_sequence : 0;
    }
    scan->files = (struct source **)memory_reserve((void *)scan->files, &scan->file_capacity,
                                                   scan->file_count + 1, sizeof *scan->files);
    scan->files[scan->file_count++] = source;
}

/* Leaves open the files that have the segment's start in their range; ends it before the next. */
static void choose_files(struct direct_scan *scan)
{
    size_t kept = 0;
    for (size_t i = 0; i < scan->file_count; i++) {
        if (is_passed(scan, scan->files[i]->info)) {
            close_file(scan, scan->files[i]);
        } else {
            scan->files[kept++] = scan->files[i];
        }
    }
    scan->file_count = kept;
    for (; scan->next_file < scan->version->file_count; scan->next_file++) {
        const struct version_file *info = &scan->version->files[scan->next_file];
        if (compare_with_start(scan, slice_of_version_key(info->smallest)) > 0) {
            range_end_before(&scan->segment, slice_of_version_key(info->smallest));
            break;
        }
        if (!is_passed(scan, info)) {
            open_file(scan, info);
        }
    }
}

/* Ends the segment at the next bound of a deleted range. True if the range covers the segment. */
static bool end_at_deletion(struct direct_scan *scan, struct slice start, struct slice end)
{
    if (compare_with_start(scan, end) <= 0) {
        return false;
    }
    bool covers = compare_with_start(scan, start) <= 0;
    range_end_before(&scan->segment, covers ? end : start);
    return covers;
}

/*
 * Raises merge.oldest to the file's newest range deletion over the segment. False if it cannot be
 * told: a deletion only holds between the file's first and last entry, and the version gives their
 * keys, but not their sequence numbers. So those two keys are left to RocksDB.
 */
static bool apply_deletions(struct direct_scan *scan, struct source *source)
{
    const struct sst_file *file = source->reader.file;
    if (file->deletion_count == 0) {
        return true;
    }
    struct slice smallest = slice_of_version_key(source->info->smallest);
    struct slice largest = slice_of_version_key(source->info->largest);
    if (compare_with_start(scan, smallest) == 0 || compare_with_start(scan, largest) == 0) {
        range_end_after(&scan->segment,
                        compare_with_start(scan, smallest) == 0 ? smallest : largest);
        return false;
    }
    range_end_before(&scan->segment, largest);
    for (; source->next_deletion < file->deletion_count; source->next_deletion++) {
        const struct sst_deletion *deletion = &file->deletions[source->next_deletion];
        uint64_t sequence = deletion->sequence | source->file_sequence;
        if (sequence <= scan->merge.newest && compare_with_start(scan, deletion->end) > 0) {
            if (end_at_deletion(scan, deletion->start, deletion->end)) {
                scan->merge.oldest = MAX(scan->merge.oldest, sequence);
            }
            break;
        }
    }
    return true;
}

/* Makes the segment as long as it can be. False if it is a gap. */
static bool measure_segment(struct direct_scan *scan)
{
    choose_files(scan);
    scan->merge.oldest = 0;
    bool is_readable = true;
    for (size_t i = 0; i < scan->version->hidden_deletion_count; i++) {
        const struct version_range *hidden = &scan->version->hidden_deletions[i];
        is_readable &= !end_at_deletion(scan, slice_of_version_key(hidden->start),
                                        slice_of_version_key(hidden->end));
    }
    for (size_t i = 0; i < scan->file_count; i++) {
        struct source *source = scan->files[i];
        range_end_after(&scan->segment, slice_of_version_key(source->info->largest));
        is_readable &= source->reader.file != NULL && apply_deletions(scan, source);
    }
    return is_readable;
}

/*
 * Narrows the segment to the block that failed, if it is known which one that is. A block that ends
 * before the segment had only older entries of the last record, but the gap still takes one key, so
 * that the scan always moves on.
 */
static void end_after_failure(struct direct_scan *scan, const struct source *source)
{
    if (!source->reader.has_block) {
        return;
    }
    struct slice block_end = sst_reader_block_end(&source->reader);
    bool is_ahead = compare_with_start(scan, block_end) > 0;
    range_end_after(&scan->segment, is_ahead ? block_end : buffer_slice(&scan->segment.lower));
}

static bool add_source(struct direct_scan *scan, struct source *source)
{
    if (source_skip_to(source, buffer_slice(&scan->segment.lower))) {
        source_merge_add(&scan->merge, source);
    } else if (!source->has_ended) {
        end_after_failure(scan, source);
        return false;
    }
    return true;
}

/* False if the segment is a gap. */
static bool start_segment(struct direct_scan *scan)
{
    range_fini(&scan->segment);
    range_init_copy(&scan->segment, &scan->rest);
    bool ok = measure_segment(scan);
    source_merge_clear(&scan->merge);
    for (size_t i = 0; ok && i < scan->version->memtable_count; i++) {
        ok = add_source(scan, &scan->memtables[i]);
    }
    for (size_t i = 0; ok && i < scan->file_count; i++) {
        /* A file whose entries are all deleted here is not read at all. */
        ok = scan->files[i]->info->largest_sequence < scan->merge.oldest ||
             add_source(scan, scan->files[i]);
    }
    scan->merge.end = buffer_slice(&scan->segment.upper);
    return ok;
}

static void end_segment(struct direct_scan *scan)
{
    scan->is_merging = false;
    if (scan->segment.upper.len > 0) {
        range_start_at(&scan->rest, buffer_slice(&scan->segment.upper));
    } else {
        range_end_before(&scan->rest, buffer_slice(&scan->rest.lower));
    }
}

/* Runs the merge. If it cannot go on, the segment is narrowed to the part that is a gap. */
static enum source_merge_status merge_segment(struct direct_scan *scan, struct record_sink *sink)
{
    uint32_t count_before = sink->builder->count;
    enum source_merge_status status = source_merge_run(&scan->merge, sink);
    if (sink->builder->count > count_before) {
        struct chunk records = chunk_builder_view(sink->builder);
        range_start_after(&scan->segment, chunk_key(&records, records.count - 1));
    }
    if (status == SOURCE_MERGE_UNRESOLVED) {
        range_start_at(&scan->segment, buffer_slice(&scan->merge.key));
        range_end_after(&scan->segment, buffer_slice(&scan->merge.key));
    } else if (status == SOURCE_MERGE_FAILED) {
        end_after_failure(scan, scan->merge.failed);
    }
    return status;
}

enum direct_scan_status direct_scan_read(struct direct_scan *scan, struct record_sink sink,
                                         struct range *gap)
{
    for (; scan->is_merging || !range_is_empty(&scan->rest); sink.patience--) {
        scan->is_merging = scan->is_merging || start_segment(scan);
        enum source_merge_status status =
            scan->is_merging ? merge_segment(scan, &sink) : SOURCE_MERGE_UNRESOLVED;
        if (status == SOURCE_MERGE_PAUSED) {
            return DIRECT_SCAN_PAUSED;
        }
        end_segment(scan);
        if (status != SOURCE_MERGE_ENDED && !range_is_empty(&scan->segment)) {
            range_init_copy(gap, &scan->segment);
            return DIRECT_SCAN_GAP;
        }
    }
    return DIRECT_SCAN_ENDED;
}

bool direct_scan_find_segment(struct direct_scan *scan, struct range *range,
                              struct segment *segment)
{
    range_fini(&scan->segment);
    range_init_copy(&scan->segment, range);
    bool is_readable = measure_segment(scan);
    range_end_before(range, buffer_slice(&scan->segment.upper));
    *segment = (struct segment){scan->memtables,    scan->version->memtable_count,
                                scan->files,        scan->file_count,
                                scan->merge.oldest, scan->merge.newest};
    return is_readable;
}
