/* The files whose records go to a job as one sequence, read as the command's options say. */
#pragma once

#include "api/cli/common/reading.h"
#include "api/cli/common/typed_input.h"
#include "api/cli/formats/import/chunk_reader.h"

/* For the job. A pipe may be silent for long while its producer works. */
#define INPUT_FILE_LEASE_MS "3600000"

struct input_file {
    struct cli *cli;
    struct import_spec spec;
    struct walk walk;
    /* The current file's; NULL after the last. */
    struct importer *importer;
    struct chunk_reader *reader;
    /* The files are Parquet or Arrow, which this reads instead. */
    bool is_typed;
    struct typed_input typed;
    /* The name of the first file that has records, and whether they get row numbers. */
    char *first_name;
    bool is_numbered;
    /* Of the files that have been read to their end. */
    struct schema columns;
    bool has_columns;
    /* Those of all files, if later files add some; else its layout is SCHEMA_NONE. */
    struct schema all_names;
    size_t opened;
    /* How many have been read, and the row number before the first of them. */
    uint64_t records;
    uint64_t last_number;
};

/* For messages: that of the current file. */
static inline const char *input_file_name(const struct input_file *file)
{
    return file->walk.name.data;
}

/*
 * Reads as far as the first record. A path is a file, a folder, an archive, or "-" for standard
 * input. Close it even if this fails.
 */
bool input_file_open(struct input_file *file, struct cli *cli, const char *const *paths,
                     size_t count, const struct import_spec *spec);
/* Before the first chunk: row numbers are to go on from `last`. */
void input_file_number_after(struct input_file *file, uint64_t last);
/* Not for typed files. Replaces the content of `chunk`, which is empty only after the last record.
 */
bool input_file_next(struct input_file *file, struct chunk_builder *chunk);
/* In place of chunks: moves the importer from its record to the next. False after the last. */
bool input_file_step(struct input_file *file);
/* Fills a zeroed schema with the columns of the records so far. */
void input_file_columns(const struct input_file *file, struct schema *columns);
/* False if a file cannot be read. A failure to send ends it too, and is left in `sent` untold. */
bool input_file_send(struct input_file *file, struct yakjob_load *load, const char *label,
                     enum yakjob_result *sent);
void input_file_close(struct input_file *file);
