#include "jit/llvm/identify.h"

#include <stdlib.h>

#include "api/common/base/text.h"

/* Just enough of the bitstream format to read the string that every bitcode file opens with. */
enum {
    ENTER_BLOCK = 1,
    DEFINE_ABBREVIATION = 2,
    UNABBREVIATED_RECORD = 3,
    FIRST_ABBREVIATION = 4,
    IDENTIFICATION_BLOCK = 13,
    ENCODING_FIXED = 1,
    ENCODING_CHAR6 = 4,
};

struct bits {
    struct slice bytes;
    size_t position;
};

/* Zeros past the end. */
static uint32_t read_fixed(struct bits *bits, uint32_t width)
{
    uint32_t value = 0;
    for (uint32_t i = 0; i < MIN(width, 32); i++, bits->position++) {
        if (bits->position / 8 < bits->bytes.len) {
            value |=
                (uint32_t)((uint8_t)bits->bytes.data[bits->position / 8] >> bits->position % 8 & 1)
                << i;
        }
    }
    return value;
}

static uint32_t read_variable(struct bits *bits, uint32_t width)
{
    uint32_t more = 1U << (width - 1);
    uint32_t value = 0;
    for (uint32_t shift = 0, piece = more; (piece & more) && shift < 32; shift += width - 1) {
        piece = read_fixed(bits, width);
        value |= (piece & (more - 1)) << shift;
    }
    return value;
}

/* The abbreviation is a literal record code, an array, and the array's element type. */
static uint32_t read_element_encoding(struct bits *bits, uint32_t *width)
{
    if (read_variable(bits, 5) != 3 || read_fixed(bits, 1) != 1) {
        return 0;
    }
    read_variable(bits, 8);
    read_fixed(bits, 1 + 3 + 1);
    uint32_t encoding = read_fixed(bits, 3);
    *width = encoding == ENCODING_FIXED ? read_variable(bits, 5) : 6;
    return encoding;
}

static void read_producer(struct slice code, char *producer, size_t room)
{
    static const char char6[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._";
    struct bits bits = {code, 32};
    if (read_fixed(&bits, 2) != ENTER_BLOCK || read_variable(&bits, 8) != IDENTIFICATION_BLOCK) {
        return;
    }
    uint32_t id_width = read_variable(&bits, 4);
    bits.position = roundup(bits.position, 32UL) + 32;
    uint32_t width = 0;
    uint32_t encoding = 0;
    uint32_t id = read_fixed(&bits, id_width);
    if (id == DEFINE_ABBREVIATION) {
        encoding = read_element_encoding(&bits, &width);
        id = read_fixed(&bits, id_width);
    }
    if (id == UNABBREVIATED_RECORD) {
        encoding = 0;
        read_variable(&bits, 6);
    } else if (id != FIRST_ABBREVIATION || encoding == 0) {
        return;
    }
    size_t len = read_variable(&bits, 6);
    for (size_t i = 0; i < MIN(len, room - 1); i++) {
        uint32_t value = encoding == 0 ? read_variable(&bits, 6) : read_fixed(&bits, width);
        producer[i] = (char)(encoding == ENCODING_CHAR6 ? (uint32_t)char6[value] : value);
    }
}

static bool has_any(struct slice text, const char *const *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (slice_contains(text, slice_of_text(words[i]))) {
            return true;
        }
    }
    return false;
}

static bool identify_text(struct slice code, struct error *error)
{
    static const char *const ir_marks[] = {"\ndefine ", "\ndeclare ", "target triple"};
    static const char *const source_marks[] = {"#include", "yak_map"};
    bool is_text = memchr(code.data, '\0', code.len) == NULL;
    if (is_text && (has_any(code, ir_marks, COUNT_OF(ir_marks)) ||
                    slice_starts_with(text_trim(code), slice_of_text("define ")) ||
                    slice_contains(code, slice_of_text("@yak_map")))) {
        return true;
    }
    if (is_text && has_any(code, source_marks, COUNT_OF(source_marks))) {
        return fail(error, "the mapper is source code, not LLVM bitcode; compile it first, as in "
                           "`" IDENTIFY_HOW_TO_BUILD "`");
    }
    return fail(error, "the mapper is not LLVM bitcode or IR text; make bitcode with "
                       "`" IDENTIFY_HOW_TO_BUILD "`");
}

bool identify(struct slice code, unsigned llvm_major, struct identity *identity,
              struct error *error)
{
    *identity = (struct identity){0};
    if (code.len == 0) {
        return fail(error, "the bitcode frame is empty; send the output of "
                           "`" IDENTIFY_HOW_TO_BUILD "`, or name a stored mapper in yak.mapper");
    }
    if (slice_starts_with(code, slice_of_text("\177ELF")) ||
        slice_starts_with(code, slice_of_text("\xCF\xFA\xED\xFE")) ||
        slice_starts_with(code, slice_of_text("!<arch>"))) {
        return fail(error, "the mapper is an object file, not LLVM bitcode; compile it with "
                           "-emit-llvm, as in `" IDENTIFY_HOW_TO_BUILD "`");
    }
    if (slice_starts_with(code, slice_of_text("\xDE\xC0\x17\x0B"))) {
        /* Apple's wrapper. The check of the target has the last word on it. */
        return true;
    }
    if (!slice_starts_with(code, slice_of_text("BC\xC0\xDE"))) {
        identity->is_text = true;
        identity->has_old_layout = slice_contains(code, slice_of_text("target datalayout")) &&
                                   !slice_contains(code, slice_of_text("-i128:128"));
        return identify_text(code, error);
    }
    read_producer(code, identity->producer, sizeof identity->producer);
    unsigned long major =
        strncmp(identity->producer, "LLVM", 4) == 0 ? strtoul(identity->producer + 4, NULL, 10) : 0;
    identity->has_old_layout = major > 0 && major < IDENTIFY_FIRST_ALIGNED_I128;
    return major <= llvm_major ||
           fail(error,
                "the bitcode is from LLVM %lu, which is newer than this server's LLVM %u; "
                "compile it with clang %u or older",
                major, llvm_major, llvm_major);
}
