/* A job's record in the form that clients get. */
#pragma once

#include "api/common/transport/message.h"
#include "storage/interface/store.h"

/* Appends a job's entry as statistics and wait responses have it. */
void entry_add(struct message *message, const struct job_record *record);

/* Why a job that did not succeed has nothing to give. Returns false. */
bool entry_explain_end(const struct job_record *record, struct error *error);
