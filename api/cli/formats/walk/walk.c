#include "api/cli/formats/walk/walk.h"

#include <errno.h>
#include <fts.h>
#include <search.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/cli/formats/format.h"
#include "api/cli/formats/signature.h"
#include "api/common/base/text.h"

static void drop_input(struct input *input, struct buffer *bytes)
{
    input_fini(input);
    buffer_fini(bytes);
    *input = (struct input){0};
    *bytes = (struct buffer){0};
}

static void close_stream(struct walk *walk)
{
    unpacker_free(walk->unpacker);
    walk->unpacker = NULL;
    tdestroy(walk->members, free);
    walk->members = NULL;
    walk->has_given_member = false;
    drop_input(&walk->packed, &walk->packed_bytes);
    struct stat status;
    if (walk->stream != NULL) {
        walk->size_done += fstat(fileno(walk->stream), &status) == 0 ? (uint64_t)status.st_size : 0;
        fclose(walk->stream);
        walk->stream = NULL;
    }
}

void walk_fini(struct walk *walk)
{
    drop_input(&walk->input, &walk->start);
    close_stream(walk);
    slice_list_fini(&walk->paths);
    buffer_fini(&walk->name);
}

/* `member` may be NULL. */
static void set_name(struct walk *walk, const char *path, const char *member)
{
    walk->name.len = 0;
    text_escape(&walk->name, slice_of_text(strcmp(path, "-") == 0 ? "standard input" : path),
                TEXT_LINE);
    if (member != NULL) {
        buffer_append_text(&walk->name, ": ");
        text_escape(&walk->name, slice_of_text(member), TEXT_LINE);
    }
    buffer_text(&walk->name);
}

static void note_skipped(const struct walk *walk, const char *reason)
{
    if (walk->note == NULL) {
        return;
    }
    char *message = memory_format("%s is skipped, as it is %s", walk->name.data, reason);
    walk->note(message);
    free(message);
}

/* macOS puts a file's attributes into a zip archive under __MACOSX, and Parquet's writers
 * put an index without rows beside their files. */
static bool is_hidden(const char *path)
{
    for (struct slice rest = slice_of_text(path); rest.len > 0;) {
        struct slice part = slice_cut(&rest, '/');
        bool has_dot = part.len > 0 && part.data[0] == '.';
        if ((has_dot && !slice_is(part, ".") && !slice_is(part, "..")) ||
            slice_is(part, "__MACOSX") || slice_is(part, "_metadata") ||
            slice_is(part, "_common_metadata")) {
            return true;
        }
    }
    return false;
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Adds a copy to a tree of tsearch(3). False if that has the path already. */
static bool remember_path(void **tree, const char *path)
{
    if (tfind(path, tree, compare_paths) != NULL) {
        return false;
    }
    if (tsearch(memory_copy(slice_of_text(path)), tree, compare_paths) == NULL) {
        memory_exhausted();
    }
    return true;
}

static void add_file(struct walk *walk, const char *path, const struct stat *status)
{
    slice_list_add(&walk->paths, slice_of_text(path));
    walk->has_several |= walk->paths.count > 1;
    walk->has_pipe |= !S_ISREG(status->st_mode);
    walk->size = walk->has_pipe ? 0 : walk->size + (uint64_t)status->st_size;
}

/* A link such as latest.csv beside its file would have the rows loaded twice. */
static void add_file_once(struct walk *walk, const FTSENT *entry, void **real_paths)
{
    char *real = realpath(entry->fts_path, NULL);
    if (real == NULL || remember_path(real_paths, real)) {
        add_file(walk, entry->fts_path, entry->fts_statp);
    } else {
        note_skipped(walk, "an earlier file under another name");
    }
    free(real);
}

static bool add_entry(struct walk *walk, FTS *tree, FTSENT *entry, void **real_paths,
                      struct error *error)
{
    int kind = entry->fts_info;
    set_name(walk, entry->fts_path, NULL);
    if (kind == FTS_DP) {
        return true;
    }
    if (entry->fts_level > 0 && is_hidden(entry->fts_name)) {
        note_skipped(walk, "hidden");
        fts_set(tree, entry, FTS_SKIP);
    } else if (kind == FTS_DNR || kind == FTS_ERR || kind == FTS_NS || kind == FTS_SLNONE) {
        errno = kind == FTS_SLNONE ? ENOENT : entry->fts_errno;
        return fail_errno(error, ERROR_GENERAL, "cannot open %s", walk->name.data);
    } else if (kind == FTS_F && entry->fts_statp->st_size > 0) {
        add_file_once(walk, entry, real_paths);
    } else if (kind == FTS_DC) {
        note_skipped(walk, "a link to a folder that it is in");
    } else if (kind != FTS_D) {
        note_skipped(walk, kind == FTS_F ? "empty" : "no regular file");
    }
    return true;
}

static int compare_entries(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

static bool add_folder(struct walk *walk, const char *path, struct error *error)
{
    FTS *tree = fts_open((char *[]){(char *)path, NULL}, FTS_LOGICAL, compare_entries);
    if (tree == NULL) {
        return fail_errno(error, ERROR_GENERAL, "cannot open %s", path);
    }
    size_t before = walk->paths.count;
    bool ok = true;
    void *real_paths = NULL;
    FTSENT *entry;
    while (ok && (errno = 0, entry = fts_read(tree)) != NULL) {
        ok = add_entry(walk, tree, entry, &real_paths, error);
    }
    ok = ok && (errno == 0 || fail_errno(error, ERROR_GENERAL, "cannot read %s", path));
    fts_close(tree);
    tdestroy(real_paths, free);
    walk->has_several = true;
    return ok && (walk->paths.count > before || fail(error, "%s has no file to load", path));
}

bool walk_add(struct walk *walk, const char *path, struct error *error)
{
    bool is_stdin = strcmp(path, "-") == 0;
    if (is_stdin && walk->has_stdin) {
        return fail(error, "standard input can be read only once");
    }
    struct stat status;
    if ((is_stdin ? fstat(STDIN_FILENO, &status) : stat(path, &status)) != 0) {
        return fail_errno(error, ERROR_GENERAL, "cannot open %s", path);
    }
    if (!is_stdin && S_ISDIR(status.st_mode)) {
        return add_folder(walk, path, error);
    }
    walk->has_stdin |= is_stdin;
    add_file(walk, path, &status);
    return true;
}

/* `tar -u` adds a file's new version and leaves the old one, so their rows would both load. */
static bool remember_member(struct walk *walk, const char *path, struct error *error)
{
    struct buffer plain = {0};
    for (struct slice rest = slice_of_text(path); rest.len > 0;) {
        struct slice part = slice_cut(&rest, '/');
        if (part.len > 0 && !slice_is(part, ".")) {
            buffer_append_byte(&plain, '/');
            buffer_append(&plain, part);
        }
    }
    bool is_new = remember_path(&walk->members, buffer_text(&plain));
    buffer_fini(&plain);
    return is_new || fail(error, "the archive has it twice; unpack the version that you want");
}

/* Gives the next member that holds data, or else closes the archive. */
static bool next_member(struct walk *walk, bool *found, struct error *error)
{
    const char *archive = walk->paths.items[walk->next - 1].data;
    struct unpacker_member member;
    set_name(walk, archive, NULL);
    if (!unpacker_next(walk->unpacker, &member, error)) {
        return false;
    }
    if (member.path == NULL) {
        bool had_file = walk->has_given_member;
        close_stream(walk);
        return had_file || fail(error, "the archive has no file to load");
    }
    walk->path = member.path;
    set_name(walk, archive, member.path);
    if (is_hidden(member.path)) {
        note_skipped(walk, "hidden");
        return true;
    }
    if (!remember_member(walk, member.path, error)) {
        return false;
    }
    if (member.is_hard_link) {
        return fail(error, "it is a hard link, whose rows the archive holds under another name; "
                           "unpack the archive and load the folder");
    }
    if (!member.is_regular) {
        note_skipped(walk, "a link or no regular file");
        return true;
    }
    unpacker_open(walk->unpacker, &walk->input);
    if (!input_fill(&walk->input, &walk->start, SIGNATURE_BYTES, error)) {
        return false;
    }
    *found = walk->input.consumed > 0;
    if (!*found) {
        note_skipped(walk, "empty");
    }
    walk->has_given_member |= *found;
    return true;
}

static bool is_named_as_archive(const char *path)
{
    static const char *const endings[] = {".zip", ".tar", ".tgz", ".tbz2", ".txz"};
    struct slice name = slice_of_text(path);
    codec_strip_ending(&name);
    bool is_named = false;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        is_named |= text_has_ending(name, endings[i]);
    }
    return is_named;
}

/* Gives the next path's file, unless it is an archive. */
static bool next_path(struct walk *walk, bool *found, struct error *error)
{
    close_stream(walk);
    walk->path = walk->paths.items[walk->next++].data;
    set_name(walk, walk->path, NULL);
    walk->stream = strcmp(walk->path, "-") == 0 ? stdin : fopen(walk->path, "re");
    if (walk->stream == NULL) {
        return fail_errno(error, ERROR_GENERAL, "cannot open it");
    }
    input_init(&walk->input, walk->stream);
    walk->input.interrupt = walk->interrupt;
    if (!input_fill(&walk->input, &walk->start, SIGNATURE_BYTES, error)) {
        return false;
    }
    struct slice start = buffer_slice(&walk->start);
    bool is_ydf = slice_starts_with(start, YDF_HEADER);
    *found = is_ydf || (!signature_is_zip(start) && !signature_is_tar(start));
    if (*found) {
        return is_ydf || !is_named_as_archive(walk->path) ||
               fail(error, "it is named as an archive, but is empty, a part of one, or none; if "
                           "it is text, pass it as standard input");
    }
    walk->packed = walk->input;
    walk->packed_bytes = walk->start;
    walk->input = (struct input){0};
    walk->start = (struct buffer){0};
    walk->has_several = true;
    walk->unpacker = unpacker_new(&walk->packed, &walk->packed_bytes, error);
    return walk->unpacker != NULL;
}

bool walk_next(struct walk *walk, bool *found, struct error *error)
{
    *found = false;
    while (!*found && (walk->unpacker != NULL || walk->next < walk->paths.count)) {
        drop_input(&walk->input, &walk->start);
        if (!(walk->unpacker != NULL ? next_member : next_path)(walk, found, error)) {
            return false;
        }
    }
    return true;
}

bool walk_repeat(const struct walk *walk, struct walk *again)
{
    *again = (struct walk){.interrupt = walk->interrupt, .has_several = walk->has_several};
    if (walk->has_pipe || walk->has_stdin) {
        return false;
    }
    for (size_t i = 0; i < walk->paths.count; i++) {
        slice_list_add(&again->paths, walk->paths.items[i]);
    }
    return true;
}

double walk_progress(const struct walk *walk, uint64_t consumed)
{
    uint64_t current = walk->unpacker != NULL ? unpacker_position(walk->unpacker) : consumed;
    return MIN((double)(walk->size_done + current) / (double)MAX(walk->size, 1), 1.0);
}
