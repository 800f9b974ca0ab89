/* Where a command writes records, and how, from the file's name and the options. */
#pragma once

#include "api/cli/common/cli.h"
#include "api/cli/formats/codec.h"
#include "api/cli/formats/typed/parquet.h"

struct destination {
    /* "-" for standard output. */
    const char *path;
    /* FORMAT_UNKNOWN is for people. */
    enum format format;
    /* Of the whole file. */
    enum codec_kind compression;
    enum parquet_codec page_codec;
    /* Its reader needs all of it, unlike that of a scan. */
    bool is_dump;
    /* Unless 0, it takes only this many records. */
    uint64_t limit;
};

#define DESTINATION_SCREEN ((struct destination){.path = "-"})

bool destination_of_dump(struct cli *cli, const char *path, struct destination *destination);
/* For --output and --top, where --format is that of the input. */
bool destination_of_result(struct cli *cli, struct destination *destination);
