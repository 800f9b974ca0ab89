#include "jit/fields/convert.h"

#include <yakjob/fields.h>

#include "api/common/records/number_text.h"
#include "api/common/records/padding.h"
#include "jit/fields/time_format.h"

static uint64_t failures;

bool convert_time(struct slice text, const char *format, int64_t *seconds)
{
    if (format == NULL) {
        return time_text_read(text, seconds);
    }
    struct civil time;
    return text.data != NULL && time_format_read(format, padding_strip(text), &time) &&
           civil_to_seconds(&time, seconds);
}

uint64_t convert_take_failures(void)
{
    uint64_t count = failures;
    failures = 0;
    return count;
}

bool yak_is_blank(struct yak_text text)
{
    return text.data == NULL || padding_strip(slice_of(text.data, text.len)).len == 0;
}

static bool count_failure(struct yak_text text)
{
    failures += !yak_is_blank(text);
    return false;
}

bool yak_to_i64(struct yak_text text, int64_t *number)
{
    return text.data != NULL &&
           (number_text_read_i64(slice_of(text.data, text.len), number) || count_failure(text));
}

bool yak_to_f64(struct yak_text text, double *number)
{
    return text.data != NULL &&
           (number_text_read_f64(slice_of(text.data, text.len), number) || count_failure(text));
}

bool yak_to_time(struct yak_text text, const char *format, int64_t *seconds)
{
    return text.data != NULL &&
           (convert_time(slice_of(text.data, text.len), format, seconds) || count_failure(text));
}
