/*
 * The codes of errors. This list is their only definition: scripts/generate-errors.py makes
 * Python's exceptions and the manual's table from it. A code's word is what the wire carries. New
 * codes go at the end, and a client takes one that it does not know for "failed".
 */
#ifndef YAKJOB_ERRORS_H
#define YAKJOB_ERRORS_H

/* clang-format off */
#define YAKJOB_ERRORS(X) \
    X(GENERAL, "failed", "None of the others applies.") \
    X(BAD_REQUEST, "bad-request", "A frame, an option or a declaration of columns is wrong.") \
    X(UNPAIRED_KEY, "unpaired-key", "A key or a parameter came without its value.") \
    X(UNKNOWN_OPERATOR, "unknown-operator", "There is no merge operator of that name.") \
    X(DENIED, "denied", "This user, key or socket may not do that.") \
    X(NO_TABLE, "no-table", "There is no such table, or it was dropped or renamed.") \
    X(NO_JOB, "no-job", "There is no such job, or it has left the history.") \
    X(NO_MAPPER, "no-mapper", "There is no stored mapper of that name.") \
    X(EXISTS, "exists", "The name is taken, or the target has records.") \
    X(IN_USE, "in-use", "A job is using the table.") \
    X(CONFLICT, "conflict", "Another write came in between, so nothing was changed.") \
    X(MISFIT, "misfit", "A record does not fit the table's columns or its operator.") \
    X(BAD_KEY, "bad-key", "A key or a range does not suit the table's type of key.") \
    X(DUPLICATE_KEY, "duplicate-key", "Two records have the same key.") \
    X(OVER_LIMIT, "over-limit", "Something is larger, or took longer, than a limit allows.") \
    X(BUSY, "busy", "The server has no room for this now. It may have later.") \
    X(BAD_MAPPER, "bad-mapper", "The server cannot compile the mapper.") \
    X(MAPPER_FAILED, "mapper-failed", "The mapper failed, or met too many bad records.") \
    X(TOO_LATE, "too-late", "The job is committing or has ended, so it cannot be cancelled.") \
    X(JOB_STOPPED, "job-stopped", "The job has stopped. Its entry says why.") \
    X(CANCELLED, "cancelled", "The job was cancelled.") \
    X(EXPIRED, "expired", "The job's client was silent for longer than its lease.") \
    X(INTERRUPTED, "interrupted", "The server is stopping, or stopped before the job had ended.") \
    X(STORAGE, "storage", "The disk failed or is full, or stored data is damaged.") \
    X(PARTIAL_WRITE, "partial-write", "A write to several tables was applied to only some.")

#define YAKJOB_ERROR_ENUMERATOR_(name, word, meaning) YAKJOB_ERROR_##name,
/* YAKJOB_ERROR_NO_TABLE and so on. */
enum yakjob_error_code { YAKJOB_ERRORS(YAKJOB_ERROR_ENUMERATOR_) };
/* clang-format on */

#endif
