#include "api/cli/formats/walk/unpacker.h"

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>
#include <unistd.h>

#include "api/cli/formats/signature.h"
#include "api/cli/formats/walk/zip_end.h"
#include "api/common/base/text.h"

enum {
    TAR_BLOCK = 512
};

struct unpacker {
    struct input *input;
    /* The input's latest bytes, and how many libarchive has had in all. */
    struct buffer *bytes;
    uint64_t given;
    bool is_zip;
    /* All of a zip archive; else -1. */
    int zip_file;
    struct archive *archive;
    /* libarchive gives names in the thread's locale, and loses those that do not fit it. */
    locale_t utf8;
    bool has_input_failed;
    struct error input_error;
};

static bool refuse(const struct unpacker *unpacker, struct error *error)
{
    const char *cause = archive_error_string(unpacker->archive);
    if (unpacker->has_input_failed) {
        *error = unpacker->input_error;
        return false;
    }
    return fail(error, "the %s archive is damaged, cut short or of a kind that is not read (%s)",
                unpacker->is_zip ? "zip" : "tar",
                text_show_line(text_trim(slice_of_text(cause != NULL ? cause : "bad data"))).text);
}

static bool refill(struct unpacker *unpacker, struct error *error)
{
    unpacker->bytes->len = 0;
    return input_fill(unpacker->input, unpacker->bytes, 1, error);
}

static la_ssize_t supply(struct archive *archive, void *context, const void **data)
{
    struct unpacker *unpacker = context;
    if (unpacker->given > 0 && !refill(unpacker, &unpacker->input_error)) {
        unpacker->has_input_failed = true;
        return ARCHIVE_FATAL;
    }
    unpacker->given += unpacker->bytes->len;
    *data = unpacker->bytes->data;
    return (la_ssize_t)unpacker->bytes->len;
}

static void renew(struct unpacker *unpacker)
{
    archive_read_free(unpacker->archive);
    unpacker->archive = archive_read_new();
    if (unpacker->archive == NULL) {
        memory_exhausted();
    }
}

static bool open_tar(struct unpacker *unpacker, struct error *error)
{
    renew(unpacker);
    archive_read_support_format_tar(unpacker->archive);
    return archive_read_open(unpacker->archive, unpacker, NULL, supply, NULL) == ARCHIVE_OK ||
           refuse(unpacker, error);
}

/* libarchive takes a tar that is cut between members for whole, and ignores what follows one. */
static bool check_tar_end(struct unpacker *unpacker, struct error *error)
{
    int64_t used = archive_filter_bytes(unpacker->archive, 0);
    if (used - archive_read_header_position(unpacker->archive) < TAR_BLOCK) {
        return fail(error, "the tar archive is cut short");
    }
    struct buffer *bytes = unpacker->bytes;
    size_t at = bytes->len - MIN(bytes->len, unpacker->given - (uint64_t)used);
    for (; bytes->len > 0; at = 0) {
        for (; at < bytes->len; at++) {
            if (bytes->data[at] != '\0') {
                return fail(error, "the tar archive has data after its end");
            }
        }
        if (!refill(unpacker, error)) {
            return false;
        }
    }
    return true;
}

static bool rewind_zip(struct unpacker *unpacker, struct error *error)
{
    int fd = unpacker->zip_file;
    renew(unpacker);
    archive_read_support_format_zip_seekable(unpacker->archive);
    lseek(fd, 0, SEEK_SET);
    return archive_read_open_fd(unpacker->archive, fd, 256 * KIB) == ARCHIVE_OK ||
           fail(error, "the zip archive is damaged or cut short: it has no index at its end");
}

/* `entry` is NULL after the last. A warning is about a name or an attribute. */
static bool read_header(struct unpacker *unpacker, struct archive_entry **entry, const char **path,
                        struct error *error)
{
    locale_t before = uselocale(unpacker->utf8);
    int code = archive_read_next_header(unpacker->archive, entry);
    bool has_entry = code == ARCHIVE_OK || code == ARCHIVE_WARN;
    *path = has_entry ? archive_entry_pathname(*entry) : NULL;
    uselocale(before);
    if (!has_entry) {
        *entry = NULL;
        return code == ARCHIVE_EOF || refuse(unpacker, error);
    }
    if (*path == NULL) {
        return fail(error, "the archive has a member whose name cannot be read");
    }
    return !archive_entry_is_encrypted(*entry) ||
           fail(error, "the archive is encrypted; unpack it with its password");
}

/* That they are all there, and are not the parts of a document. */
static bool check_zip_members(struct unpacker *unpacker, struct error *error)
{
    static const struct {
        const char *start;
        const char *what;
    } parts[] = {
        {"xl/workbook.", "an Excel workbook; save it as CSV"},
        {"word/document.xml", "a Word document; save it as text"},
        {"ppt/presentation.xml", "a PowerPoint presentation; save it as text"},
        {"META-INF/manifest.xml", "an OpenDocument workbook or text; save it as CSV or text"},
        {"Index/Document.iwa", "a Numbers workbook or a Pages document; export it as CSV or text"},
    };
    const char *what = NULL;
    for (uint64_t members = 0;; members++) {
        struct archive_entry *entry;
        const char *path;
        if (!read_header(unpacker, &entry, &path, error)) {
            return false;
        }
        if (entry == NULL) {
            return what == NULL ? zip_end_check(unpacker->zip_file, members, error)
                                : fail(error, "it is %s", what);
        }
        for (size_t i = 0; i < COUNT_OF(parts); i++) {
            if (slice_starts_with(slice_of_text(path), slice_of_text(parts[i].start))) {
                what = parts[i].what;
            }
        }
        if (what == NULL && strcmp(path, "[Content_Types].xml") == 0) {
            what = "an Office workbook or document; save it as CSV or text";
        }
    }
}

static bool open_zip(struct unpacker *unpacker, struct error *error)
{
    unpacker->zip_file = input_open_whole(unpacker->input, unpacker->bytes, error);
    return unpacker->zip_file >= 0 && rewind_zip(unpacker, error) &&
           check_zip_members(unpacker, error) && rewind_zip(unpacker, error);
}

struct unpacker *unpacker_new(struct input *input, struct buffer *start, struct error *error)
{
    struct unpacker *unpacker = memory_new(1, sizeof *unpacker);
    unpacker->input = input;
    unpacker->bytes = start;
    unpacker->zip_file = -1;
    unpacker->is_zip = signature_is_zip(buffer_slice(start));
    unpacker->utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    if (!(unpacker->is_zip ? open_zip : open_tar)(unpacker, error)) {
        unpacker_free(unpacker);
        return NULL;
    }
    return unpacker;
}

void unpacker_free(struct unpacker *unpacker)
{
    if (unpacker == NULL) {
        return;
    }
    archive_read_free(unpacker->archive);
    if (unpacker->zip_file >= 0) {
        close(unpacker->zip_file);
    }
    if (unpacker->utf8 != NULL) {
        freelocale(unpacker->utf8);
    }
    free(unpacker);
}

bool unpacker_next(struct unpacker *unpacker, struct unpacker_member *member, struct error *error)
{
    struct archive_entry *entry;
    do {
        if (!read_header(unpacker, &entry, &member->path, error)) {
            return false;
        }
    } while (entry != NULL && archive_entry_filetype(entry) == AE_IFDIR);
    if (entry == NULL) {
        return unpacker->is_zip || check_tar_end(unpacker, error);
    }
    member->is_regular = archive_entry_filetype(entry) == AE_IFREG;
    member->is_hard_link = archive_entry_hardlink(entry) != NULL;
    return true;
}

static ssize_t pull(void *source, char *data, size_t len, struct error *error)
{
    struct unpacker *unpacker = source;
    la_ssize_t count = archive_read_data(unpacker->archive, data, len);
    if (count < 0) {
        refuse(unpacker, error);
        return -1;
    }
    return count;
}

void unpacker_open(struct unpacker *unpacker, struct input *input)
{
    input_init(input, NULL);
    input->interrupt = unpacker->input->interrupt;
    input->pull = pull;
    input->source = unpacker;
}

uint64_t unpacker_position(const struct unpacker *unpacker)
{
    return unpacker->is_zip ? (uint64_t)archive_filter_bytes(unpacker->archive, 0)
                            : unpacker->input->consumed;
}
