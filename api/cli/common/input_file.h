/* A file whose records go to a job, read as the command's options say. */
#pragma once

#include "api/cli/common/cli.h"
#include "api/formats/import/chunk_reader.h"

/* For the job. A pipe may be silent for long while its producer works. */
#define INPUT_FILE_LEASE_MS "3600000"

struct input_file {
    struct cli *cli;
    const char *name;
    bool is_lookup;
    FILE *stream;
    /* 0 if it is not known. */
    uint64_t size;
    struct importer *importer;
    struct chunk_reader *reader;
    /* How many have been sent. */
    uint64_t records;
};

/* How the options say that this file is to be read. The caller may then change that. */
bool input_file_spec(struct cli *cli, const char *path, struct import_spec *spec);
/* Reads as far as the first record. "-" is standard input. Close it even if this fails. */
bool input_file_open(struct input_file *file, struct cli *cli, const char *path,
                     const struct import_spec *spec);
/* False if the file cannot be read. A failure to send ends it too, and is left in `sent` untold. */
bool input_file_send(struct input_file *file, struct yakjob_load *load, const char *label,
                     enum yakjob_result *sent);
void input_file_close(struct input_file *file);
