#include "storage/rocks/garbage.h"

#include "storage/rocks/version.h"
#include "storage/sst/file_cache.h"
#include "storage/sst/reader.h"

enum {
    /* They give a share to within about 4 in 100. */
    MAX_SAMPLES = 128,
    /* Huge values make huge blocks. Once READ_BUDGET is spent, this many samples must do. */
    MIN_SAMPLES = 16
};
#define READ_BUDGET (256 * MIB)

/* The multiples of these, modulo 1, are spread evenly however many are taken. */
#define FILE_STRIDE 0.6180339887498949
#define BLOCK_STRIDE 0.4142135623730951

#define NEVER UINT64_MAX

struct survey {
    struct database *database;
    struct version *version;
    bool appends;
    /* One for each file of the version, opened when it is first needed. */
    const struct sst_file **files;
    uint64_t bytes_read;
};

struct sample {
    struct buffer key;
    uint64_t written;
    /* The sequence number from which on it is of no use. */
    uint64_t replaced;
    bool is_deletion;
};

static struct slice slice_of_key(struct version_key key)
{
    return slice_of(key.data, key.len);
}

static bool open_reader(struct survey *survey, size_t index, struct sst_reader *reader)
{
    const struct version_file *info = &survey->version->files[index];
    if (survey->files[index] == NULL) {
        survey->files[index] =
            sst_file_cache_acquire(survey->database->files, info->number, info->size);
    }
    if (survey->files[index] == NULL) {
        return false;
    }
    sst_reader_init(reader, survey->files[index]);
    reader->max_block_bytes = UINT32_MAX;
    return true;
}

static void close_reader(struct survey *survey, struct sst_reader *reader)
{
    survey->bytes_read += reader->content.len;
    sst_reader_fini(reader);
}

/* What an ingested file has in place of the sequence numbers of its entries; else 0. */
static uint64_t sequence_of_file(const struct survey *survey, size_t index)
{
    return survey->files[index]->is_external ? survey->version->files[index].largest_sequence : 0;
}

/* Where no entry can be read, the file's last key stands for it. */
static void take_sample(struct survey *survey, uint64_t offset, double share_of_block,
                        struct sample *sample)
{
    const struct version_file *info = survey->version->files;
    for (; offset >= info->size; info++) {
        offset -= info->size;
    }
    size_t index = (size_t)(info - survey->version->files);
    buffer_set(&sample->key, slice_of_key(info->largest));
    sample->written = info->largest_sequence;
    sample->replaced = NEVER;
    sample->is_deletion = false;
    struct sst_reader reader;
    if (!open_reader(survey, index, &reader)) {
        return;
    }
    struct sst_block *block = &reader.data;
    bool found = sst_reader_seek_offset(&reader, offset);
    while (found && (double)(block->next - block->start) <
                        share_of_block * (double)(block->end - block->start)) {
        found = sst_block_next(block);
    }
    if (found) {
        uint64_t tag = sst_tag(buffer_slice(&block->key));
        buffer_set(&sample->key, sst_block_key(block));
        sample->written = tag >> 8 | sequence_of_file(survey, index);
        sample->is_deletion = (uint8_t)tag == SST_DELETE;
    }
    close_reader(survey, &reader);
}

static void note_replacement(struct sample *sample, uint64_t sequence)
{
    if (sequence > sample->written) {
        sample->replaced = MIN(sample->replaced, sequence);
    }
}

/* An operand is folded into what came before, which takes no room then, unless it is appended. */
static void compare_entry(const struct survey *survey, struct sample *sample,
                          struct slice stored_key, uint64_t file_sequence)
{
    uint64_t tag = sst_tag(stored_key);
    if (slice_equal(sst_user_key(stored_key), buffer_slice(&sample->key)) &&
        ((uint8_t)tag != SST_OPERAND || !survey->appends)) {
        note_replacement(sample, tag >> 8 | file_sequence);
    }
}

static void search_file(struct survey *survey, size_t index, struct sample *sample)
{
    const struct version_file *info = &survey->version->files[index];
    struct slice key = buffer_slice(&sample->key);
    struct sst_reader reader;
    if (info->largest_sequence <= sample->written ||
        slice_compare(key, slice_of_key(info->smallest)) < 0 ||
        slice_compare(key, slice_of_key(info->largest)) > 0 ||
        !open_reader(survey, index, &reader)) {
        return;
    }
    uint64_t file_sequence = sequence_of_file(survey, index);
    for (size_t i = 0; i < reader.file->deletion_count; i++) {
        const struct sst_deletion *deletion = &reader.file->deletions[i];
        if (slice_compare(deletion->start, key) <= 0 && slice_compare(key, deletion->end) < 0) {
            note_replacement(sample, deletion->sequence | file_sequence);
        }
    }
    if (sst_reader_seek(&reader, key)) {
        compare_entry(survey, sample, buffer_slice(&reader.data.key), file_sequence);
    }
    close_reader(survey, &reader);
}

static void find_replacement(struct survey *survey, struct sample *sample)
{
    /* A deletion is of use until all that it hides is gone. */
    if (sample->is_deletion) {
        sample->replaced = sample->written;
        sample->written = 0;
        return;
    }
    const struct version *version = survey->version;
    struct version_key key = {sample->key.data, sample->key.len};
    for (size_t i = 0; i < version->memtable_count; i++) {
        struct version_entry entry;
        if (version_memtable_seek(version->memtables[i], key, &entry)) {
            compare_entry(survey, sample, slice_of_key(entry.key), 0);
        }
    }
    for (size_t i = 0; i < version->file_count; i++) {
        search_file(survey, i, sample);
    }
}

static bool may_be_deleted_in_memory(const struct version *version, struct slice key)
{
    bool found = false;
    for (size_t i = 0; i < version->hidden_deletion_count; i++) {
        const struct version_range *range = &version->hidden_deletions[i];
        found |= slice_compare(slice_of_key(range->start), key) <= 0 &&
                 slice_compare(key, slice_of_key(range->end)) < 0;
    }
    return found;
}

static void widen(struct garbage *garbage, struct slice key, bool is_first)
{
    if (is_first || slice_compare(key, buffer_slice(&garbage->first)) < 0) {
        buffer_set(&garbage->first, key);
    }
    if (is_first || slice_compare(key, buffer_slice(&garbage->last)) > 0) {
        buffer_set(&garbage->last, key);
    }
}

static double fraction(double number)
{
    return number - (double)(uint64_t)number;
}

static void take_samples(struct survey *survey, struct garbage *garbage, const atomic_bool *stop)
{
    struct sample sample = {0};
    uint64_t count = 0;
    uint64_t dead = 0;
    uint64_t held = 0;
    uint64_t doubtful = 0;
    do {
        count++;
        double offset = fraction((double)count * FILE_STRIDE) * (double)garbage->total_bytes;
        take_sample(survey, (uint64_t)offset, fraction((double)count * BLOCK_STRIDE), &sample);
        find_replacement(survey, &sample);
        if (sample.replaced == NEVER) {
            doubtful += may_be_deleted_in_memory(survey->version, buffer_slice(&sample.key));
        } else if (wear_has_snapshot(&survey->database->wear, sample.written, sample.replaced)) {
            held++;
        } else {
            widen(garbage, buffer_slice(&sample.key), dead++ == 0);
        }
    } while (!*stop && count < (survey->bytes_read < READ_BUDGET ? MAX_SAMPLES : MIN_SAMPLES));
    garbage->dead_bytes = garbage->total_bytes * dead / count;
    garbage->held_bytes = garbage->total_bytes * held / count;
    garbage->doubtful_bytes = garbage->total_bytes * doubtful / count;
    buffer_fini(&sample.key);
}

bool garbage_measure(struct garbage *garbage, struct database *database, enum merge_operator op,
                     const atomic_bool *stop)
{
    *garbage = (struct garbage){0};
    struct version *version = database_hold_version(database);
    if (version == NULL) {
        return false;
    }
    struct survey survey = {.database = database, .version = version, .appends = merge_appends(op)};
    survey.files = (const struct sst_file **)memory_new(version->file_count, sizeof *survey.files);
    for (size_t i = 0; i < version->file_count; i++) {
        garbage->total_bytes += version->files[i].size;
    }
    if (garbage->total_bytes > 0) {
        take_samples(&survey, garbage, stop);
    }
    for (size_t i = 0; i < version->file_count; i++) {
        if (survey.files[i] != NULL) {
            sst_file_cache_release(database->files, survey.files[i]);
        }
    }
    free((void *)survey.files);
    version_free(version);
    return !*stop;
}

void garbage_fini(struct garbage *garbage)
{
    buffer_fini(&garbage->first);
    buffer_fini(&garbage->last);
}
