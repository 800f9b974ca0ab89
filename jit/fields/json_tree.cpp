/*
 * simdjson's DOM forgets how a number or an object was written, so this uses its On Demand parser.
 * That checks only what it is asked for, so every value is visited. As a load does, it takes what
 * Python writes besides JSON: NaN, Infinity and half a surrogate pair.
 */
#include "jit/fields/json_tree.h"

#include <simdjson.h>
#include <string_view>
#include <vector>

#include "jit/fields/json_string.h"

namespace ondemand = simdjson::ondemand;
using simdjson::error_code;

struct json_tree {
    ondemand::parser parser;
    ondemand::document document;
    /* The text, with the padding that the parser reads. */
    std::vector<char> padded;
    const char *end = nullptr;
    /* Without a backslash in the text, every string can be used where it is. */
    bool has_escapes = false;
    /* simdjson has refused an escape. Each string is then read at its own place in this copy. */
    bool has_odd_escapes = false;
    std::vector<char> strings;
    std::vector<json_node> nodes;
};

namespace
{

/* More than a load takes. */
constexpr int MAX_DEPTH = 4096;

bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\n' || byte == '\r';
}

/* Moves the end of a token back over the blanks that follow it. */
const char *before_blanks(const char *end)
{
    while (is_blank(end[-1])) {
        end--;
    }
    return end;
}

yak_text text_between(const char *start, const char *end)
{
    return {start, static_cast<size_t>(end - start)};
}

bool skip_digits(const char *&at)
{
    const char *start = at;
    while (*at >= '0' && *at <= '9') {
        at++;
    }
    return at > start;
}

/* JSON's grammar alone: simdjson would also refuse a number that is too large for it. */
bool is_number(const char *at, const char *end)
{
    at += *at == '-';
    if (*at == '0') {
        at++;
    } else if (!skip_digits(at)) {
        return false;
    }
    if (*at == '.') {
        at++;
        if (!skip_digits(at)) {
            return false;
        }
    }
    if (*at == 'e' || *at == 'E') {
        at += at[1] == '+' || at[1] == '-' ? 2 : 1;
        return skip_digits(at) && at == end;
    }
    return at == end;
}

/* From a string with its quotes to its text, where simdjson's quicker way is of no use. */
simdjson_inline error_code unquote(json_tree &tree, yak_text &text)
{
    if (!tree.has_escapes) {
        text = {text.data + 1, text.len - 2};
        return simdjson::SUCCESS;
    }
    char *copy = tree.strings.data() + (text.data - tree.padded.data());
    return json_string_read(copy, &text) ? simdjson::SUCCESS : simdjson::STRING_ERROR;
}

simdjson_inline error_code take_text(simdjson::simdjson_result<std::string_view> found,
                                     yak_text &text)
{
    text = {found.value_unsafe().data(), found.value_unsafe().size()};
    return found.error();
}

/* `text` is the token at first. */
simdjson_inline error_code read_scalar(json_tree &tree, ondemand::value &value, yak_text &text,
                                       json_kind &kind)
{
    if (text.data[0] == '"') {
        kind = JSON_STRING;
        if (tree.has_escapes && !tree.has_odd_escapes) {
            return take_text(value.get_string(), text);
        }
        SIMDJSON_TRY(value.get_raw_json_string().error());
        return unquote(tree, text);
    }
    if (is_number(text.data, text.data + text.len) || yak_is(text, "NaN") ||
        yak_is(text, "Infinity") || yak_is(text, "-Infinity")) {
        kind = JSON_NUMBER;
    } else if (yak_is(text, "null")) {
        text = {nullptr, 0};
    } else if (!yak_is(text, "true") && !yak_is(text, "false")) {
        return simdjson::TAPE_ERROR;
    }
    return simdjson::SUCCESS;
}

template <typename Source>
error_code add_container(json_tree &tree, Source &source, const char *start, yak_text name,
                         int depth);

simdjson_inline error_code add_value(json_tree &tree, ondemand::value &value, yak_text name,
                                     int depth)
{
    std::string_view token = value.raw_json_token();
    if (token.empty()) {
        return simdjson::TAPE_ERROR;
    }
    if (token[0] == '{' || token[0] == '[') {
        /* A copy, so that `value` can stay in registers. */
        ondemand::value container = value;
        return add_container(tree, container, token.begin(), name, depth + 1);
    }
    yak_text text = text_between(token.begin(), before_blanks(token.end()));
    json_kind kind = JSON_WORD;
    SIMDJSON_TRY(read_scalar(tree, value, text, kind));
    json_node &node = tree.nodes.emplace_back();
    node.name = name;
    node.text = text;
    node.span = 1;
    node.kind = kind;
    return simdjson::SUCCESS;
}

simdjson_inline error_code read_name(json_tree &tree, ondemand::field &field, yak_text &name)
{
    if (tree.has_escapes && !tree.has_odd_escapes) {
        return take_text(field.unescaped_key(), name);
    }
    const char *colon = before_blanks(field.value().raw_json_token().begin()) - 1;
    name = text_between(field.key().raw() - 1, before_blanks(colon));
    return unquote(tree, name);
}

error_code add_members(json_tree &tree, simdjson::simdjson_result<ondemand::object> found,
                       int depth)
{
    SIMDJSON_TRY(found.error());
    for (auto member : found.value_unsafe()) {
        SIMDJSON_TRY(member.error());
        ondemand::field &field = member.value_unsafe();
        yak_text name;
        SIMDJSON_TRY(read_name(tree, field, name));
        SIMDJSON_TRY(add_value(tree, field.value(), name, depth));
    }
    return simdjson::SUCCESS;
}

error_code add_items(json_tree &tree, simdjson::simdjson_result<ondemand::array> found, int depth)
{
    SIMDJSON_TRY(found.error());
    for (auto item : found.value_unsafe()) {
        SIMDJSON_TRY(item.error());
        SIMDJSON_TRY(add_value(tree, item.value_unsafe(), {}, depth));
    }
    return simdjson::SUCCESS;
}

const char *next_token(json_tree &tree)
{
    const char *next;
    return tree.document.current_location().get(next) == simdjson::SUCCESS ? next : tree.end;
}

template <typename Source>
error_code add_container(json_tree &tree, Source &source, const char *start, yak_text name,
                         int depth)
{
    if (depth > MAX_DEPTH) {
        return simdjson::DEPTH_ERROR;
    }
    size_t index = tree.nodes.size();
    tree.nodes.emplace_back();
    bool is_object = *start == '{';
    SIMDJSON_TRY(is_object ? add_members(tree, source.get_object(), depth)
                           : add_items(tree, source.get_array(), depth));
    tree.nodes[index] = {name, text_between(start, before_blanks(next_token(tree))),
                         static_cast<uint32_t>(tree.nodes.size() - index),
                         is_object ? JSON_OBJECT : JSON_ARRAY};
    return simdjson::SUCCESS;
}

error_code parse(json_tree &tree, const char *text, size_t len, bool has_odd_escapes)
{
    if (tree.padded.size() < len + simdjson::SIMDJSON_PADDING) {
        tree.padded.resize(len + simdjson::SIMDJSON_PADDING);
    }
    char *copy = tree.padded.data();
    memcpy(copy, text, len);
    /* The parser takes this for the next token of a text that ends too soon. */
    copy[len] = '\0';
    tree.end = copy + len;
    tree.has_escapes = memchr(text, '\\', len) != nullptr;
    tree.has_odd_escapes = has_odd_escapes;
    if (has_odd_escapes) {
        tree.strings.assign(copy, copy + len + simdjson::SIMDJSON_PADDING);
    }
    tree.nodes.clear();
    SIMDJSON_TRY(tree.parser.iterate(copy, len, tree.padded.size()).get(tree.document));
    SIMDJSON_TRY(add_container(tree, tree.document, next_token(tree), {}, 1));
    return next_token(tree) == tree.end ? simdjson::SUCCESS : simdjson::TAPE_ERROR;
}

const char *describe(error_code error)
{
    switch (error) {
    case simdjson::UTF8_ERROR:
        return "it is not UTF-8";
    case simdjson::DEPTH_ERROR:
        return "it is nested over 4096 deep";
    case simdjson::MEMALLOC:
    case simdjson::CAPACITY:
        return "it is too large for the mapper's memory";
    case simdjson::STRING_ERROR:
    case simdjson::UNESCAPED_CHARS:
        return "a string has a bad escape or a control character";
    case simdjson::EMPTY:
    case simdjson::INCORRECT_TYPE:
        return "it is no object or array";
    default:
        return "its syntax is wrong";
    }
}

} // namespace

json_tree *json_tree_new(void)
{
    return new json_tree;
}

const json_node *json_tree_parse(json_tree *tree, const char *text, size_t len,
                                 const char **problem)
{
    error_code error = parse(*tree, text, len, false);
    if (error == simdjson::STRING_ERROR) {
        error = parse(*tree, text, len, true);
    }
    if (error != simdjson::SUCCESS) {
        *problem = describe(error);
        return nullptr;
    }
    return tree->nodes.data();
}
