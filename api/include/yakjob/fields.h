/*
 * Columns for mappers: fields by name, numbers, times, patterns, joins and declared rows.
 * docs/columns.md is the guide.
 *
 * A text that these functions give has no NUL after it. It lasts until the callback returns, or in
 * a reducer until the next yak_next_value.
 */
#ifndef YAKJOB_FIELDS_H
#define YAKJOB_FIELDS_H

#include <string.h>
#include <yakjob/mapper.h>

#ifdef __cplusplus
extern "C" {
#endif

/* `data` is NULL for missing or null. */
struct yak_text {
    const char *data;
    size_t len;
};

static inline struct yak_text yak_text_of(const char *data, size_t len)
{
    struct yak_text text = {data, len};
    return text;
}

/* Whether the text is exactly this string. A null text, such as an empty cell, is "". */
static inline bool yak_is(struct yak_text text, const char *string)
{
    size_t len = strlen(string);
    return text.data == NULL ? len == 0 : text.len == len && memcmp(text.data, string, len) == 0;
}

/* Of the record in hand: a column, or a dotted path into JSON. Unquoted, unescaped. */
struct yak_text yak_field(const char *name);

/* Lets the input lack a name, which then gives null: yak_field(yak_optional("coupon")) */
const char *yak_optional(const char *name);

/* Whether the text is null, empty or only blanks. */
bool yak_is_blank(struct yak_text text);
/* These read the whole text. If they cannot, or it is blank, the record is a bad one. */
int64_t yak_i64(struct yak_text text);
double yak_f64(struct yak_text text);
/* Seconds since 1970. The format is strptime's, or NULL for ISO 8601. %z counts; else it is UTC. */
int64_t yak_time(struct yak_text text, const char *format);
/* These only try. If they cannot, they change nothing, and the job counts it unless it is blank. */
bool yak_to_i64(struct yak_text text, int64_t *number);
bool yak_to_f64(struct yak_text text, double *number);
bool yak_to_time(struct yak_text text, const char *format, int64_t *seconds);
/* Searches, with Perl-style syntax. groups[0] is the whole match. A pattern is compiled once. */
bool yak_match(const char *pattern, struct yak_text text, struct yak_text *groups, size_t count);

/* Joins. A table is given by its name, or by its number as text. */

/* A field of the look-up table's record whose key has this value; null if there is none. */
struct yak_text yak_lookup_field(const char *table, struct yak_text key, const char *name);
/* The number that yak_lookup takes for a look-up table. */
uint32_t yak_table(const char *table);
/* A field of a value that yak_lookup gave. */
struct yak_text yak_field_of(const char *table, struct yak_text value, const char *name);
/* Whether the record in hand is from this input table. */
bool yak_from(const char *table);
/*
 * Sends the record in hand to yak_reduce, where yak_next_value takes it in hand again. A key that
 * is a field of numbers or times is compared by its value.
 */
void yak_emit_record(struct yak_text key);
/* A copy that outlasts yak_next_value, until the callback returns. */
struct yak_text yak_keep(struct yak_text text);

/* Declared rows. */

/* At file scope, declares the output: YAK_COLUMNS("state text key, delay f64 mean"); */
extern const char yak_declared_columns[] __asm__("yak.columns");
#define YAK_COLUMNS(columns) const char yak_declared_columns[] = columns

/*
 * yak_row(...) emits a row: for each column a yak_text, a string, a number or YAK_NULL. Each is
 * converted to its column's type with nothing lost, or else makes the record a bad one.
 */
#define YAK_NULL yak_cell_null_()
/* For yak_row: the value if the condition, which is evaluated first, holds; else null. */
#define yak_if(condition, value) ((condition) ? YAK_CELL_(value) : YAK_NULL)

/* The rest is how yak_row and those macros work. */

/* NOLINTNEXTLINE(performance-enum-size): C17 cannot choose the size. */
enum yak_cell_kind {
    YAK_CELL_NULL,
    YAK_CELL_TEXT,
    YAK_CELL_I64,
    YAK_CELL_U64,
    YAK_CELL_F64
};

struct yak_cell {
    enum yak_cell_kind kind;
    /* Of a text. */
    const char *data;
    /* A text's length, or a number's bits. */
    uint64_t word;
};

void yak_row_cells(const struct yak_cell *cells, size_t count);

static inline struct yak_cell yak_cell_new_(enum yak_cell_kind kind, const char *data,
                                            uint64_t word)
{
    struct yak_cell cell = {kind, data, word};
    return cell;
}

static inline struct yak_cell yak_cell_null_(void)
{
    return yak_cell_new_(YAK_CELL_NULL, NULL, 0);
}

static inline struct yak_cell yak_cell_same_(struct yak_cell cell)
{
    return cell;
}

static inline struct yak_cell yak_cell_text_(struct yak_text text)
{
    return yak_cell_new_(YAK_CELL_TEXT, text.data, text.len);
}

static inline struct yak_cell yak_cell_string_(const char *string)
{
    return yak_cell_new_(YAK_CELL_TEXT, string, string != NULL ? strlen(string) : 0);
}

static inline struct yak_cell yak_cell_i64_(int64_t number)
{
    return yak_cell_new_(YAK_CELL_I64, NULL, (uint64_t)number);
}

static inline struct yak_cell yak_cell_u64_(uint64_t number)
{
    return yak_cell_new_(YAK_CELL_U64, NULL, number);
}

static inline struct yak_cell yak_cell_f64_(double number)
{
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return yak_cell_new_(YAK_CELL_F64, NULL, bits);
}

#ifdef __cplusplus
}

/* clang-format off */
static inline yak_cell yak_cell_(yak_cell cell) { return cell; }
static inline yak_cell yak_cell_(yak_text text) { return yak_cell_text_(text); }
static inline yak_cell yak_cell_(const char *string) { return yak_cell_string_(string); }
static inline yak_cell yak_cell_(decltype(nullptr)) { return yak_cell_null_(); }
static inline yak_cell yak_cell_(int number) { return yak_cell_i64_(number); }
static inline yak_cell yak_cell_(long number) { return yak_cell_i64_(number); }
static inline yak_cell yak_cell_(long long number) { return yak_cell_i64_(number); }
static inline yak_cell yak_cell_(unsigned number) { return yak_cell_u64_(number); }
static inline yak_cell yak_cell_(unsigned long number) { return yak_cell_u64_(number); }
static inline yak_cell yak_cell_(unsigned long long number) { return yak_cell_u64_(number); }
static inline yak_cell yak_cell_(double number) { return yak_cell_f64_(number); }
/* clang-format on */

/* std::string and std::string_view. */
template <typename String>
static inline auto yak_cell_(const String &string) -> decltype(string.length(), yak_cell())
{
    return yak_cell_text_(yak_text_of(string.length() > 0 ? string.data() : "", string.length()));
}

/* A function, so that a temporary string lasts until the row is emitted. */
template <typename... Values> static inline void yak_row(const Values &...values)
{
    const yak_cell cells[] = {yak_cell_(values)...};
    yak_row_cells(cells, sizeof...(values));
}

#define YAK_CELL_(value) yak_cell_(value)

#else

/* clang-format off */
#define YAK_CELL_(value)                                                                           \
    _Generic((value),                                                                              \
        struct yak_cell: yak_cell_same_, struct yak_text: yak_cell_text_,                          \
        char *: yak_cell_string_, const char *: yak_cell_string_,                                  \
        bool: yak_cell_i64_, char: yak_cell_i64_, signed char: yak_cell_i64_,                      \
        short: yak_cell_i64_, int: yak_cell_i64_, long: yak_cell_i64_, long long: yak_cell_i64_,   \
        unsigned char: yak_cell_u64_, unsigned short: yak_cell_u64_, unsigned: yak_cell_u64_,      \
        unsigned long: yak_cell_u64_, unsigned long long: yak_cell_u64_,                           \
        float: yak_cell_f64_, double: yak_cell_f64_)(value)
/* clang-format on */

#define yak_row(...)                                                                               \
    do {                                                                                           \
        const struct yak_cell yak_cells_[] = {YAK_SCAN_(YAK_CELLS_(__VA_ARGS__))};                 \
        yak_row_cells(yak_cells_, sizeof yak_cells_ / sizeof *yak_cells_);                         \
    } while (0)

/* Each scan of the preprocessor expands one more argument, and YAK_SCAN_ makes over 80. */
#define YAK_CELLS_(first, ...) YAK_CELL_(first), __VA_OPT__(YAK_AGAIN_ YAK_CALL_(__VA_ARGS__))
#define YAK_AGAIN_() YAK_CELLS_
#define YAK_CALL_ ()
#define YAK_SCAN_(...) YAK_SCAN3_(YAK_SCAN3_(YAK_SCAN3_(YAK_SCAN3_(__VA_ARGS__))))
#define YAK_SCAN3_(...) YAK_SCAN2_(YAK_SCAN2_(YAK_SCAN2_(YAK_SCAN2_(__VA_ARGS__))))
#define YAK_SCAN2_(...) YAK_SCAN1_(YAK_SCAN1_(YAK_SCAN1_(YAK_SCAN1_(__VA_ARGS__))))
#define YAK_SCAN1_(...) __VA_ARGS__

#endif

#endif
