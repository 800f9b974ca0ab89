#include "api/cli/formats/import/simd_parser.h"

#include <algorithm>
#include <cmath>
#include <simdjson.h>
#include <string_view>
#include <vector>

namespace dom = simdjson::dom;

static_assert(SIMD_PADDING >= simdjson::SIMDJSON_PADDING);

struct simd_parser {
    dom::parser parser;
    /* The values of the expected text, which is indexed in one pass. It uses `parser`. */
    dom::document_stream stream;
    dom::document_stream::iterator current;
    /* NULL once the stream has been given up. */
    const char *expected = nullptr;
    dom::object object;
    /* For finding a name that occurs twice. */
    std::vector<std::string_view> names;
    std::vector<simd_member> members;
};

namespace
{

constexpr double LARGEST_REAL = 1e300;
/* The parser allocates anew whenever it needs more room, so room is asked for in steps. */
constexpr size_t ROOM_STEP = 4096;

/* One of 64 bits. Equal names get the same, and the names of one object seldom do. */
uint64_t bit_of(std::string_view name)
{
    if (name.empty()) {
        return 1;
    }
    uint64_t sample = name.size() << 24 | uint64_t{static_cast<uint8_t>(name.front())} << 16 |
                      uint64_t{static_cast<uint8_t>(name[name.size() / 2])} << 8 |
                      static_cast<uint8_t>(name.back());
    return uint64_t{1} << (sample * 0x9E3779B97F4A7C15 >> 58);
}

/* An order that seldom has to look at the bytes. */
bool is_before(std::string_view a, std::string_view b)
{
    return a.size() != b.size() ? a.size() < b.size() : a < b;
}

bool has_name_twice(dom::object object, std::vector<std::string_view> &names)
{
    names.clear();
    for (auto at = object.begin(), end = object.end(); at != end; ++at) {
        names.push_back(at.key());
    }
    std::sort(names.begin(), names.end(), is_before);
    return std::adjacent_find(names.begin(), names.end()) != names.end();
}

bool check_value(simd_parser &parser, dom::element value);

bool check_object(simd_parser &parser, dom::object object)
{
    uint64_t seen = 0;
    uint64_t seen_again = 0;
    for (auto at = object.begin(), end = object.end(); at != end; ++at) {
        uint64_t bit = bit_of(at.key());
        seen_again |= seen & bit;
        seen |= bit;
        dom::element value = at.value();
        if (!value.is_string() && !check_value(parser, value)) {
            return false;
        }
    }
    return seen_again == 0 || !has_name_twice(object, parser.names);
}

/* simdjson refuses more than 1024 levels, which bounds the recursion. */
bool check_value(simd_parser &parser, dom::element value)
{
    switch (value.type()) {
    case dom::element_type::OBJECT:
        return check_object(parser, value.get_object().value_unsafe());
    case dom::element_type::ARRAY: {
        dom::array array = value.get_array().value_unsafe();
        for (dom::element item : array) {
            if (!check_value(parser, item)) {
                return false;
            }
        }
        return true;
    }
    case dom::element_type::UINT64:
        return false;
    case dom::element_type::DOUBLE:
        return std::fabs(value.get_double().value_unsafe()) < LARGEST_REAL;
    default:
        return true;
    }
}

void describe(dom::key_value_pair pair, simd_member &member)
{
    member.name = pair.key.data();
    member.name_len = pair.key.size();
    switch (pair.value.type()) {
    case dom::element_type::STRING: {
        std::string_view string = pair.value.get_string().value_unsafe();
        member.type = SIMD_STRING;
        member.string = string.data();
        member.string_len = string.size();
        break;
    }
    case dom::element_type::INT64:
        member.type = SIMD_INTEGER;
        member.integer = pair.value.get_int64().value_unsafe();
        break;
    default:
        member.type = SIMD_OTHER;
        break;
    }
}

/* Whether the stream has an object that spans exactly this text, and so is what it parses to. */
bool find_in_stream(simd_parser &parser, std::string_view text)
{
    auto offset = static_cast<size_t>(text.data() - parser.expected);
    auto &current = parser.current;
    while ((*current).error() == simdjson::SUCCESS && current.current_index() < offset) {
        ++current;
    }
    return (*current).get(parser.object) == simdjson::SUCCESS &&
           current.current_index() == offset && current.source().size() == text.size();
}

} // namespace

simd_parser *simd_parser_new(void)
{
    auto *parser = new simd_parser;
#ifdef SIMDJSON_THREADS_ENABLED
    parser->parser.threaded = false;
#endif
    return parser;
}

void simd_parser_free(simd_parser *parser)
{
    delete parser;
}

void simd_parser_expect(simd_parser *parser, const char *text, size_t len)
{
    parser->expected = nullptr;
    size_t room = (len / ROOM_STEP + 1) * ROOM_STEP;
    if (len > 0 &&
        parser->parser.parse_many(text, len, room).get(parser->stream) == simdjson::SUCCESS) {
        parser->current = parser->stream.begin();
        parser->expected = text;
    }
}

bool simd_parser_read(simd_parser *parser, const char *text, size_t len, size_t *count)
{
    if (parser->expected != nullptr && !find_in_stream(*parser, {text, len})) {
        parser->expected = nullptr;
    }
    if (parser->expected == nullptr &&
        parser->parser.parse(text, len, false).get(parser->object) != simdjson::SUCCESS) {
        return false;
    }
    *count = parser->object.size();
    return check_object(*parser, parser->object);
}

const simd_member *simd_parser_members(simd_parser *parser)
{
    parser->members.resize(parser->object.size());
    size_t index = 0;
    for (dom::key_value_pair pair : parser->object) {
        describe(pair, parser->members[index++]);
    }
    return parser->members.data();
}

bool simd_is_utf8(const char *text, size_t len)
{
    return simdjson::validate_utf8(text, len);
}
