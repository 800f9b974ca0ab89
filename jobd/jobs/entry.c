#include "jobd/jobs/entry.h"

#include <inttypes.h>

static void add_text(struct message *message, const char *name, const char *value)
{
    message_add_field(message, name, slice_of_text(value != NULL ? value : ""));
}

void entry_add(struct message *message, const struct job_record *record)
{
    uint8_t header[10];
    memcpy(header, &record->apid, 8);
    header[8] = record->type;
    header[9] = record->state;
    message_add(message, slice_of(header, sizeof header));
    add_text(message, "outcome", ledger_outcome_name(record->outcome));
    add_text(message, "error", record->error);
    message_add(message, slice_of_text("progress"));
    message_add_text(message, "%g", (double)(int)(record->progress * 10000) / 10000);
    add_text(message, "merge", record->merge);
    add_text(message, "submitter", record->submitter);
    message_add_number(message, "submitted_ms", record->submitted_ms);
    if (record->input_table != LEDGER_NO_TABLE) {
        message_add_number(message, "input_table", record->input_table);
    }
    if (record->output_table != LEDGER_NO_TABLE) {
        message_add_number(message, "output_table", record->output_table);
    }
    message_add_all(message, &record->details);
    for (size_t i = 0; i < record->statistic_count; i++) {
        message_add_number(message, record->statistics[i].name, record->statistics[i].value);
    }
    message_add(message, slice_of(NULL, 0));
}

bool entry_explain_end(const struct job_record *record, struct error *error)
{
    const char *outcome =
        record->outcome != OUTCOME_NONE ? ledger_outcome_name(record->outcome) : "unknown";
    struct slice code = job_record_detail(record, "error_code");
    code = code.len > 0 ? code : slice_of_text(outcome);
    return fail_as(error, error_kind_of_word(code.data, code.len),
                   "job %" PRIu64 " ended as %s%s%s", record->apid, outcome,
                   record->error != NULL ? ": " : "", record->error != NULL ? record->error : "");
}
