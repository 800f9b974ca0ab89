#include "api/cli/formats/input.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/files.h"

#define PIECE_BYTES (256 * KIB)
enum {
    /* A signal that comes just before a wait does not end it, so no wait is longer than this. */
    LONGEST_WAIT_MS = 100
};

void input_init(struct input *input, FILE *file)
{
    *input = (struct input){.file = file, .piece_bytes = PIECE_BYTES};
}

void input_fini(struct input *input)
{
    codec_free(input->codec);
    buffer_fini(&input->raw);
}

/* As read(2), but fails with EAGAIN if nothing comes for a while. */
static ssize_t read_some(const struct input *input, char *data, size_t len)
{
    int fd = fileno(input->file);
    if (fd < 0) {
        size_t count = fread(data, 1, len, input->file);
        return ferror(input->file) ? -1 : (ssize_t)count;
    }
    int64_t wait_ms = LONGEST_WAIT_MS;
    if (input->deadline_ms != 0) {
        int64_t left_ms = input->deadline_ms - clock_now_ms();
        wait_ms = MIN(wait_ms, MAX(left_ms, 0));
    }
    int ready = poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, (int)wait_ms);
    if (ready == 0) {
        errno = EAGAIN;
    }
    return ready > 0 ? read(fd, data, len) : -1;
}

/* Leaves input->is_gathering set if the deadline comes first. */
static bool read_piece(struct input *input, struct error *error)
{
    struct buffer *raw = &input->raw;
    if (!input->is_gathering) {
        raw->len = 0;
    }
    input->is_gathering = true;
    while (raw->len < input->piece_bytes && !input->file_ended) {
        if (input->interrupt != NULL && *input->interrupt) {
            errno = EINTR;
            return fail_errno(error, ERROR_GENERAL, "cannot read it");
        }
        size_t room = input->piece_bytes - raw->len;
        char *data = buffer_extend(raw, room);
        ssize_t count = input->pull != NULL ? input->pull(input->source, data, room, error)
                                            : read_some(input, data, room);
        raw->len -= room - (size_t)MAX(count, 0);
        input->file_ended = count == 0;
        if (count < 0 && input->pull != NULL) {
            return false;
        }
        if (count < 0 && errno != EAGAIN && errno != EINTR) {
            return fail_errno(error, ERROR_GENERAL, "cannot read it");
        }
        if (count < 0 && input->deadline_ms != 0 && clock_now_ms() >= input->deadline_ms) {
            return true;
        }
    }
    input->is_gathering = false;
    input->unused = buffer_slice(raw);
    input->consumed += raw->len;
    if (input->codec == NULL) {
        input->kind = codec_of_content(input->unused);
        input->codec = codec_new(input->kind, false);
    }
    return true;
}

/* A piece that needs no decompression can become the content of an empty buffer without a copy. */
static void hand_over_piece(struct input *input, struct buffer *out)
{
    struct buffer empty = *out;
    *out = input->raw;
    input->raw = empty;
    input->unused = slice_of(NULL, 0);
}

bool input_fill(struct input *input, struct buffer *out, size_t wanted, struct error *error)
{
    while (out->len < wanted && !input->ended) {
        if (input->unused.len == 0 && !input->file_ended && !read_piece(input, error)) {
            return false;
        }
        if (input->is_gathering) {
            return true;
        }
        if (input->kind == CODEC_NONE && out->len == 0 && input->unused.len > 0) {
            hand_over_piece(input, out);
        }
        bool last = input->file_ended;
        enum codec_step step = codec_run(input->codec, &input->unused, last, out);
        if (step == CODEC_DAMAGED) {
            return fail(error, "its %s data is damaged or cut short", codec_name(input->kind));
        }
        if (step == CODEC_TOO_LARGE) {
            return fail(error, "its %s data needs too much memory to unpack; the limit is 2 GB",
                        codec_name(input->kind));
        }
        input->ended = step == CODEC_AT_END && last && input->unused.len == 0;
    }
    return true;
}

int input_open_whole(struct input *input, struct buffer *start, struct error *error)
{
    if (input->pull == NULL && input->kind == CODEC_NONE &&
        lseek(fileno(input->file), 0, SEEK_CUR) == (off_t)input->consumed) {
        int same = fcntl(fileno(input->file), F_DUPFD_CLOEXEC, 0);
        if (same < 0) {
            error_set_errno(error, ERROR_GENERAL, "cannot open it");
        }
        return same;
    }
    const char *folder = getenv("TMPDIR");
    char *path = memory_format("%s/yakjob-XXXXXX", folder && folder[0] != '\0' ? folder : "/tmp");
    int copy = mkostemp(path, O_CLOEXEC);
    bool ok = (copy >= 0 && unlink(path) == 0) ||
              fail_errno(error, ERROR_GENERAL, "cannot copy it to $TMPDIR");
    free(path);
    for (uint64_t size = 0; ok && start->len > 0;) {
        ok = files_write_at(copy, buffer_slice(start), size) ||
             fail_errno(error, ERROR_GENERAL, "cannot copy it to $TMPDIR");
        size += start->len;
        start->len = 0;
        ok = ok && input_fill(input, start, 1, error);
    }
    if (!ok && copy >= 0) {
        close(copy);
    }
    return ok ? copy : -1;
}
