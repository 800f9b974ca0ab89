#include "api/gateway/tarantool/wire/config_syntax.h"

#include <ctype.h>

#include "api/common/base/text.h"

enum {
    MAX_DEPTH = 16,
    END = -1,
};

struct parser {
    struct slice rest;
    size_t line;
    /* Where a comment starts that never ends, or 0. */
    size_t open_comment;
    struct tnt_step steps[MAX_DEPTH];
    size_t depth;
    struct buffer value;
    tnt_setting_function *visit;
    void *context;
    struct error *error;
};

static char advance(struct parser *parser)
{
    char byte = parser->rest.data[0];
    parser->line += byte == '\n';
    parser->rest = slice_after(parser->rest, 1);
    return byte;
}

static bool is_at(const struct parser *parser, const char *text)
{
    return slice_starts_with(parser->rest, slice_of_text(text));
}

/* They nest. */
static void skip_block_comment(struct parser *parser)
{
    size_t line = parser->line;
    size_t depth = 0;
    do {
        if (is_at(parser, "/*") || is_at(parser, "*/")) {
            depth = advance(parser) == '/' ? depth + 1 : depth - 1;
        }
        advance(parser);
    } while (depth > 0 && parser->rest.len > 0);
    parser->open_comment = depth > 0 ? line : 0;
}

/* The next byte that is no space or comment, or END. */
static int peek(struct parser *parser)
{
    while (parser->rest.len > 0) {
        unsigned char byte = (unsigned char)parser->rest.data[0];
        if (is_at(parser, "/*")) {
            skip_block_comment(parser);
        } else if (byte == '#') {
            while (parser->rest.len > 0 && !is_at(parser, "\n") && !is_at(parser, "\r")) {
                advance(parser);
            }
        } else if (isspace(byte)) {
            advance(parser);
        } else {
            return byte;
        }
    }
    return END;
}

static bool skip(struct parser *parser, char sign)
{
    return peek(parser) == sign && advance(parser) == sign;
}

static bool fail_expecting(struct parser *parser, const char *what)
{
    if (peek(parser) == END) {
        return fail(parser->error, "expected %s, but the file ends", what);
    }
    struct slice rest = parser->rest;
    return fail(parser->error, "expected %s at \"%s\"", what,
                text_show(text_trim(slice_cut(&rest, '\n'))).text);
}

static bool expect(struct parser *parser, char sign)
{
    return skip(parser, sign) || fail_expecting(parser, (char[]){'"', sign, '"', '\0'});
}

static struct slice take_word(struct parser *parser)
{
    peek(parser);
    struct slice word = slice_of(parser->rest.data, 0);
    while (parser->rest.len > 0 &&
           (isalnum((unsigned char)parser->rest.data[0]) || is_at(parser, "_"))) {
        advance(parser);
        word.len++;
    }
    return word;
}

static bool parse_step(struct parser *parser)
{
    if (parser->depth == MAX_DEPTH) {
        return fail(parser->error, "the name has over %d parts", MAX_DEPTH);
    }
    struct slice name = take_word(parser);
    /* This word marks a setting that a server need not know. */
    if (text_equal_nocase(name, slice_of_text("opt")) && isalpha(peek(parser))) {
        name = take_word(parser);
    }
    if (name.len == 0) {
        return fail_expecting(parser, "a name");
    }
    uint64_t subscript = TNT_NO_SUBSCRIPT;
    bool has_subscript = skip(parser, '[');
    if (has_subscript && !text_parse_u64(take_word(parser), INT32_MAX, &subscript)) {
        return fail(parser->error, "%s[ needs a number from 0 to %d", text_show(name).text,
                    INT32_MAX);
    }
    parser->steps[parser->depth++] = (struct tnt_step){name, (uint32_t)subscript};
    return !has_subscript || expect(parser, ']');
}

static bool parse_name(struct parser *parser)
{
    bool ok = parse_step(parser);
    while (ok && skip(parser, '.')) {
        ok = parse_step(parser);
    }
    return ok;
}

static bool parse_quoted(struct parser *parser)
{
    size_t line = parser->line;
    while (parser->rest.len > 0) {
        char byte = advance(parser);
        if (byte == '"') {
            return true;
        }
        if (byte == '\\' && parser->rest.len > 0) {
            byte = advance(parser);
        }
        buffer_append_byte(&parser->value, (uint8_t)byte);
    }
    parser->line = line;
    return fail(parser->error, "the quote is never closed");
}

static bool parse_bare(struct parser *parser)
{
    while (parser->rest.len > 0 && strchr(" \t\r\n\f,=#\"[]{}", parser->rest.data[0]) == NULL &&
           !is_at(parser, "/*")) {
        buffer_append_byte(&parser->value, (uint8_t)advance(parser));
    }
    return parser->value.len > 0 || fail_expecting(parser, "a value");
}

static bool parse_scalar(struct parser *parser)
{
    parser->value.len = 0;
    if (!(skip(parser, '"') ? parse_quoted(parser) : parse_bare(parser))) {
        return false;
    }
    struct tnt_setting setting = {parser->steps, parser->depth, buffer_slice(&parser->value),
                                  parser->line};
    return parser->visit(parser->context, &setting, parser->error);
}

/* NOLINTBEGIN(misc-no-recursion): MAX_DEPTH bounds it. */
static bool parse_setting(struct parser *parser);

/* After its opening brace. */
static bool parse_group(struct parser *parser)
{
    while (!skip(parser, '}')) {
        if (peek(parser) == END) {
            return expect(parser, '}');
        }
        if (!parse_setting(parser)) {
            return false;
        }
    }
    return true;
}

/* After its opening bracket. */
static bool parse_list(struct parser *parser)
{
    for (uint32_t i = 0; skip(parser, '{'); i++) {
        parser->steps[parser->depth - 1].subscript = i;
        if (!parse_group(parser)) {
            return false;
        }
        skip(parser, ',');
    }
    return expect(parser, ']');
}

static bool parse_setting(struct parser *parser)
{
    size_t depth = parser->depth;
    bool ok = parse_name(parser) && expect(parser, '=');
    if (ok && skip(parser, '{')) {
        ok = parse_group(parser);
    } else if (ok) {
        ok = skip(parser, '[') ? parse_list(parser) : parse_scalar(parser);
    }
    parser->depth = depth;
    if (ok) {
        skip(parser, ',');
    }
    return ok;
}
/* NOLINTEND(misc-no-recursion) */

/* Tarantool overlooks a lone quote at the end, and files that have one are about. */
static bool is_at_end(struct parser *parser)
{
    return peek(parser) == END || (is_at(parser, "\"") && text_trim(parser->rest).len == 1);
}

bool tnt_settings_read(struct slice text, tnt_setting_function *visit, void *context,
                       struct error *error)
{
    struct parser parser = {text_without_bom(text), .line = 1, .visit = visit, .context = context,
                            .error = error};
    bool ok = true;
    while (ok && !is_at_end(&parser)) {
        if (skip(&parser, '[')) {
            parser.depth = 0;
            ok = parse_name(&parser) && expect(&parser, ']');
        } else {
            ok = parse_setting(&parser);
        }
    }
    buffer_fini(&parser.value);
    if (parser.open_comment > 0) {
        return fail(error, "line %zu: the comment is never closed", parser.open_comment);
    }
    return ok || fail(error, "line %zu: %s", parser.line, error->message);
}
