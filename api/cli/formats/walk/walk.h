/* The files that some paths stand for, one at a time: folders are searched, archives unpacked. */
#pragma once

#include "api/cli/formats/walk/unpacker.h"

struct walk {
    /* The caller sets these two in a zeroed walk. `note` is told of what is skipped. */
    void (*note)(const char *message);
    const volatile sig_atomic_t *interrupt;

    /* The current file. `path` is for its ending, and `name` for messages, also after a failure. */
    const char *path;
    struct buffer name;
    /* The caller may take its input and its first bytes. */
    struct input input;
    struct buffer start;
    /* There is more than one path, a folder or an archive. */
    bool has_several;
    /* Of all files, and of those before the current one. The first is 0 if it is not known. */
    uint64_t size;
    uint64_t size_done;

    struct slice_list paths;
    size_t next;
    bool has_pipe;
    bool has_stdin;
    FILE *stream;
    /* NULL unless the stream is an archive, which `packed` reads. */
    struct unpacker *unpacker;
    struct input packed;
    struct buffer packed_bytes;
    /* The paths of the members so far, as a tree of tsearch(3). */
    void *members;
    bool has_given_member;
};

void walk_fini(struct walk *walk);

/* Adds a file, "-" for standard input, or the files below a folder, sorted by name. */
bool walk_add(struct walk *walk, const char *path, struct error *error);
/* Whoever took the last file's input must be done with it. */
bool walk_next(struct walk *walk, bool *found, struct error *error);
/* Starts a silent walk through the same files. False if one of them can be read only once. */
bool walk_repeat(const struct walk *walk, struct walk *again);
/* The share of all bytes that is read, given how many the current file's input has consumed. */
double walk_progress(const struct walk *walk, uint64_t consumed);
