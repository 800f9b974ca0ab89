#include "storage/write/draft_keys.h"

#include <fcntl.h>
#include <unistd.h>

bool draft_keys_open(struct draft_keys *keys, const char *path, struct error *error)
{
    *keys = (struct draft_keys){0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return fail_errno(error, ERROR_STORAGE, "cannot open %s", path);
    }
    keys->file = sst_file_new(fd, (uint64_t)lseek(fd, 0, SEEK_END));
    return keys->file != NULL || fail_as(error, ERROR_STORAGE, "cannot read %s", path);
}

void draft_keys_fini(struct draft_keys *keys)
{
    sst_file_free(keys->file);
}

void draft_reader_init(struct draft_reader *reader, const struct draft_keys *keys)
{
    *reader = (struct draft_reader){.keys = keys};
    if (keys->file != NULL) {
        sst_reader_init(&reader->file, keys->file);
        reader->file.max_block_bytes = UINT32_MAX;
    }
}

bool draft_reader_finish(struct draft_reader *reader, struct error *error)
{
    bool has_failed = reader->file.has_failed;
    sst_reader_fini(&reader->file);
    return !has_failed || fail_as(error, ERROR_STORAGE, "cannot read a file of a draft");
}

static bool take_entry(struct draft_reader *reader)
{
    const struct sst_block *block = &reader->file.data;
    uint8_t type = (uint8_t)sst_tag(buffer_slice(&block->key));
    reader->key = sst_block_key(block);
    reader->kind = type == SST_OPERAND ? CHANGE_EMIT : CHANGE_SET;
    reader->kind = type == SST_DELETE ? CHANGE_DELETE : reader->kind;
    return true;
}

static bool take_held(struct draft_reader *reader, uint32_t position)
{
    if (position >= reader->keys->held.count) {
        return false;
    }
    struct change change = change_at(&reader->keys->held, position);
    reader->position = position;
    reader->key = change.key;
    reader->kind = change.kind;
    return true;
}

bool draft_reader_seek(struct draft_reader *reader, struct slice key)
{
    return reader->keys->file != NULL ? sst_reader_seek(&reader->file, key) && take_entry(reader)
                                      : take_held(reader, chunk_position(&reader->keys->held, key));
}

bool draft_reader_next(struct draft_reader *reader)
{
    return reader->keys->file != NULL ? sst_reader_next(&reader->file) && take_entry(reader)
                                      : take_held(reader, reader->position + 1);
}
