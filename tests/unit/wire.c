#include "api/common/base/text.h"
#include "api/common/records/chunk.h"
#include "tests/unit/unit.h"

static void a_chunk_has_the_layout_of_two_arrow_arrays(void)
{
    struct chunk_builder builder;
    chunk_builder_init(&builder);
    chunk_builder_add(&builder, BYTES("a"), BYTES(""));
    chunk_builder_add(&builder, BYTES("cd"), BYTES("xyz"));
    struct chunk chunk = chunk_builder_view(&builder);
    ASSERT_BYTES(chunk.columns[CHUNK_KEY_OFFSETS], "\0\0\0\0\1\0\0\0\3\0\0\0");
    ASSERT_BYTES(chunk.columns[CHUNK_KEYS], "acd");
    ASSERT_BYTES(chunk.columns[CHUNK_VALUE_OFFSETS], "\0\0\0\0\0\0\0\0\3\0\0\0");
    ASSERT_BYTES(chunk_value(&chunk, 1), "xyz");
    CU_ASSERT_EQUAL(chunk_position(&chunk, BYTES("a")), 0);
    CU_ASSERT_EQUAL(chunk_position(&chunk, BYTES("b")), 1);
    CU_ASSERT_EQUAL(chunk_position(&chunk, BYTES("cd\0")), 2);
    chunk_builder_fini(&builder);
}

static bool parses(struct slice offsets)
{
    struct slice columns[] = {offsets, BYTES("ab"), BYTES("\0\0\0\0\0\0\0\0\0\0\0\0"), BYTES("")};
    struct chunk chunk;
    struct error error;
    return chunk_parse(&chunk, columns, &error);
}

static void offsets_start_at_zero_rise_and_end_at_the_size(void)
{
    CU_ASSERT(parses(BYTES("\0\0\0\0\1\0\0\0\2\0\0\0")));
    CU_ASSERT_FALSE(parses(BYTES("\1\0\0\0\1\0\0\0\2\0\0\0")));
    CU_ASSERT_FALSE(parses(BYTES("\0\0\0\0\3\0\0\0\2\0\0\0")));
    CU_ASSERT_FALSE(parses(BYTES("\0\0\0\0\1\0\0\0\3\0\0\0")));
    CU_ASSERT_FALSE(parses(BYTES("\0\0\0\0\2\0\0\0")));
    CU_ASSERT_FALSE(parses(BYTES("")));
}

static void search_agrees_with_memmem(void)
{
    struct buffer haystack = {0};
    struct buffer needle = {0};
    for (int i = 0; i < 20000; i++) {
        random_bytes(&haystack, 100);
        random_bytes(&needle, 5);
        const char *text = buffer_text(&haystack);
        const char *part = buffer_text(&needle);
        CU_ASSERT_PTR_EQUAL(search_bytes(text, haystack.len, part, needle.len),
                            memmem(text, haystack.len, part, needle.len));
    }
    buffer_fini(&haystack);
    buffer_fini(&needle);
}

static void escaped_bytes_are_text_and_come_back(void)
{
    struct buffer bytes = {0};
    struct buffer text = {0};
    struct buffer back = {0};
    for (int i = 0; i < 5000; i++) {
        text.len = back.len = 0;
        text_escape(&text, random_bytes(&bytes, 12), TEXT_EXACT);
        CU_ASSERT(text_is_utf8(buffer_slice(&text)) && strlen(buffer_text(&text)) == text.len);
        CU_ASSERT(text_unescape(&back, buffer_slice(&text)));
        CU_ASSERT(slice_equal(buffer_slice(&back), buffer_slice(&bytes)));
    }
    CU_ASSERT_STRING_EQUAL(text_show(BYTES("\x1b[2J\n\xC3\xA9")).text, "\\x1b[2J\\x0a\xC3\xA9");
    buffer_fini(&bytes);
    buffer_fini(&text);
    buffer_fini(&back);
}

static void utf8_is_strict(void)
{
    CU_ASSERT(text_is_utf8(BYTES("\xF0\x9F\x90\x82")));
    CU_ASSERT_FALSE(text_is_utf8(BYTES("\xC0\xAF")));
    CU_ASSERT_FALSE(text_is_utf8(BYTES("\xED\xA0\x80")));
    CU_ASSERT_FALSE(text_is_utf8(BYTES("\xF4\x90\x80\x80")));
    CU_ASSERT_FALSE(text_is_utf8(BYTES("\xE2\x82")));
}

static void numbers_are_digits_and_do_not_wrap(void)
{
    uint64_t value = 0;
    CU_ASSERT(text_parse_u64(BYTES("18446744073709551615"), UINT64_MAX, &value));
    CU_ASSERT_EQUAL(value, UINT64_MAX);
    const char *const bad[] = {"18446744073709551616", "", "-1", "+1", " 1", "1x", "0x1"};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        CU_ASSERT_FALSE(text_parse_u64(slice_of_text(bad[i]), UINT64_MAX, &value));
    }
    CU_ASSERT_FALSE(text_parse_u64(BYTES("7"), 6, &value));
}

CU_TestInfo wire_tests[] = {
    TEST(a_chunk_has_the_layout_of_two_arrow_arrays),
    TEST(offsets_start_at_zero_rise_and_end_at_the_size),
    TEST(search_agrees_with_memmem),
    TEST(escaped_bytes_are_text_and_come_back),
    TEST(utf8_is_strict),
    TEST(numbers_are_digits_and_do_not_wrap),
    CU_TEST_INFO_NULL,
};
