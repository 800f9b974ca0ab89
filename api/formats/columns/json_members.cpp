#include "api/formats/columns/json_members.h"

#include <simdjson.h>
#include <string_view>
#include <vector>

namespace ondemand = simdjson::ondemand;

struct json_members {
    ondemand::parser parser;
    std::vector<char> padded;
    std::vector<json_member> members;
};

namespace
{

std::string_view without_trailing_space(std::string_view text)
{
    return text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
}

bool read_value(ondemand::value value, member_kind &kind, std::string_view &text)
{
    ondemand::json_type type = ondemand::json_type::null;
    if (value.type().get(type) != simdjson::SUCCESS) {
        return false;
    }
    if (type == ondemand::json_type::string) {
        kind = MEMBER_STRING;
        return value.get_string().get(text) == simdjson::SUCCESS;
    }
    if (simdjson::to_json_string(value).get(text) != simdjson::SUCCESS) {
        return false;
    }
    text = without_trailing_space(text);
    kind = type == ondemand::json_type::number ? MEMBER_NUMBER : MEMBER_OTHER;
    if (type == ondemand::json_type::null) {
        kind = MEMBER_NULL;
        return text == "null";
    }
    return type != ondemand::json_type::boolean || text == "true" || text == "false";
}

} // namespace

json_members *json_members_new(void)
{
    return new json_members;
}

void json_members_free(json_members *reader)
{
    delete reader;
}

bool json_members_read(json_members *reader, const char *text, size_t len,
                       const json_member **members, size_t *count)
{
    reader->members.clear();
    reader->padded.assign(text, text + len);
    reader->padded.resize(len + simdjson::SIMDJSON_PADDING);
    ondemand::document document;
    ondemand::object object;
    if (reader->parser.iterate(reader->padded.data(), len, reader->padded.size()).get(document) !=
            simdjson::SUCCESS ||
        document.get_object().get(object) != simdjson::SUCCESS) {
        return false;
    }
    for (auto field : object) {
        std::string_view name;
        ondemand::value value;
        member_kind kind = MEMBER_NULL;
        std::string_view content;
        if (field.unescaped_key().get(name) != simdjson::SUCCESS ||
            field.value().get(value) != simdjson::SUCCESS || !read_value(value, kind, content)) {
            return false;
        }
        reader->members.push_back({name.data(), name.size(), kind, content.data(), content.size()});
    }
    *members = reader->members.data();
    *count = reader->members.size();
    /* Only at the end of the text is there no location. */
    return document.current_location().error() != simdjson::SUCCESS;
}
