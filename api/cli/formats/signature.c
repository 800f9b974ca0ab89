#include "api/cli/formats/signature.h"

#include "api/common/base/memory.h"

#define BYTES(literal) {literal, sizeof(literal) - 1}
#define EXPORT "; export it as CSV, JSON Lines or Parquet"

enum {
    TAR_SUM_OFFSET = 148,
    TAR_SUM_BYTES = 8,
    TAR_MAGIC_OFFSET = 257,
    TAR_HEADER_BYTES = 512,
};

static const struct {
    struct slice magic;
    const char *what;
    bool is_certain;
} kinds[] = {
    {BYTES("\xD0\xCF\x11\xE0"), "a workbook; save it as CSV", true},
    {BYTES("PK\7\x08PK"), "a split zip archive; join it with zip -s 0", true},
    {BYTES("7z\xBC\xAF"), "a 7z archive; unpack it", true},
    {BYTES("\x04\x22\x4D\x18"), "compressed with lz4; pipe it through lz4 -dc", true},
    {BYTES("FEA1\0"), "a Feather file of version 1; save it as version 2", false},
    {BYTES("Obj\1"), "an Avro file" EXPORT, false},
    {BYTES("SQLite format 3\0"), "an SQLite database" EXPORT, false},
    {BYTES("\x89HDF\r\n"), "an HDF5 file" EXPORT, false},
    {BYTES("\x93NUMPY"), "a NumPy array" EXPORT, false},
    {BYTES("\x80\4\x95"), "a Python pickle" EXPORT, false},
    {BYTES("\x80\5\x95"), "a Python pickle" EXPORT, false},
    {BYTES("Rar!\x1A\7"), "a RAR archive; unpack it", false},
    {BYTES("LZIP\1"), "compressed with lzip; pipe it through lzip -dc", false},
    {BYTES("\x1F\x9D"), "compressed with compress; pipe it through gzip -dc", false},
    {BYTES("\xFF\6\0\0sNaPpY"), "compressed with Snappy; unpack it", false},
    {BYTES("%PDF-"), "a PDF document, not text", false},
    {BYTES("\x89PNG\r\n"), "a PNG image, not text", false},
    {BYTES("\xFF\xD8\xFF"), "a JPEG image, not text", false},
    {BYTES("\177ELF"), "a program, not text", false},
};

static bool has_at(struct slice start, size_t offset, struct slice magic)
{
    return start.len >= offset && slice_starts_with(slice_after(start, offset), magic);
}

bool signature_is_zip(struct slice start)
{
    return has_at(start, 0, slice_of_text("PK\3\4")) || has_at(start, 0, slice_of_text("PK\5\6"));
}

bool signature_is_typed(struct slice start, bool is_format_stated)
{
    bool is_arrow = has_at(start, 0, (struct slice)BYTES("ARROW1\0")) ||
                    has_at(start, 0, slice_of_text("\xFF\xFF\xFF\xFF"));
    return has_at(start, 0, slice_of_text("PAR1\x15")) || (is_arrow && !is_format_stated);
}

/* An old header, and that of a volume's label, has no magic word. Its last byte is padding. */
static bool has_tar_checksum(struct slice start)
{
    if (start.len < TAR_HEADER_BYTES || start.data[TAR_HEADER_BYTES - 1] != '\0') {
        return false;
    }
    unsigned long sum = 0;
    for (size_t i = 0; i < TAR_HEADER_BYTES; i++) {
        bool is_in_sum = i >= TAR_SUM_OFFSET && i < TAR_SUM_OFFSET + TAR_SUM_BYTES;
        sum += is_in_sum ? ' ' : (uint8_t)start.data[i];
    }
    return strtoul(start.data + TAR_SUM_OFFSET, NULL, 8) == sum;
}

bool signature_is_tar(struct slice start)
{
    return has_tar_checksum(start) ||
           has_at(start, TAR_MAGIC_OFFSET, (struct slice)BYTES("ustar\00000")) ||
           has_at(start, TAR_MAGIC_OFFSET, (struct slice)BYTES("ustar  \0"));
}

/* Their marks are ordinary words, so what follows has to be binary too. */
static const char *kind_by_word(struct slice start)
{
    if (!slice_contains(start, slice_of("", 1))) {
        return NULL;
    }
    if (has_at(start, 0, slice_of_text("ORC"))) {
        return "an ORC file" EXPORT;
    }
    return has_at(start, 8, slice_of_text("DUCK")) ? "a DuckDB database" EXPORT : NULL;
}

bool signature_check(struct slice start, bool is_format_stated, struct error *error)
{
    start.len = MIN(start.len, SIGNATURE_BYTES);
    if (signature_is_zip(start) || signature_is_tar(start)) {
        return fail(error,
                    "it is a workbook or an archive inside an archive; unpack the outer one");
    }
    const char *what = is_format_stated ? NULL : kind_by_word(start);
    for (size_t i = 0; what == NULL && i < COUNT_OF(kinds); i++) {
        if (has_at(start, 0, kinds[i].magic) && (kinds[i].is_certain || !is_format_stated)) {
            what = kinds[i].what;
        }
    }
    return what == NULL || fail(error, "it is %s", what);
}
