/* From a mapper's texts to numbers and times. */
#include <yakjob/fields.h>

#include "api/records/number_text.h"
#include "api/records/padding.h"
#include "jit/fields/time_format.h"

bool yak_to_i64(struct yak_text text, int64_t *number)
{
    return text.data != NULL && number_text_read_i64(slice_of(text.data, text.len), number);
}

bool yak_to_f64(struct yak_text text, double *number)
{
    return text.data != NULL && number_text_read_f64(slice_of(text.data, text.len), number);
}

bool yak_to_time(struct yak_text text, const char *format, int64_t *seconds)
{
    if (text.data == NULL) {
        return false;
    }
    struct slice bare = padding_strip(slice_of(text.data, text.len));
    struct civil time;
    return format == NULL
               ? time_text_read(bare, seconds, NULL)
               : time_format_read(format, bare, &time) && civil_to_seconds(&time, seconds);
}
