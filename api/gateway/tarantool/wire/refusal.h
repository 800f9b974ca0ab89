/* Why a request was not carried out: one of Tarantool's error codes, and a message. */
#pragma once

#include "api/common/base/error.h"

enum tnt_code {
    TNT_OK = 0,
    TNT_ILLEGAL_PARAMETERS = 2,
    /* The only one that tells a client to try again. */
    TNT_BUSY = 7,
    TNT_UNSUPPORTED = 10,
    TNT_KEY_FIELD_TYPE = 38,
    /* The daemon failed, or holds something that the space cannot have. */
    TNT_STORAGE = 39,
    TNT_FIELD_TYPE = 40,
    TNT_ARGUMENT_TYPE = 41,
    TNT_BAD_SPLICE = 42,
    TNT_TOO_LONG = 43,
    TNT_UNKNOWN_OPERATION = 44,
    TNT_EXACT_MATCH = 45,
    TNT_KEY_PART_COUNT = 47,
    TNT_NOT_FOUND = 49,
    TNT_NO_PROCEDURE = 50,
    TNT_PROCEDURE_FAILED = 51,
    TNT_NO_INDEX = 53,
    TNT_NO_FIELD = 54,
    TNT_DUPLICATE = 55,
    TNT_BAD_UPDATE = 56,
    TNT_NO_SPACE = 57,
};

struct tnt_refusal {
    enum tnt_code code;
    struct error error;
};

/* As `fail`. */
#define tnt_refuse(refusal, why, ...)                                                              \
    ((refusal)->code = (why), fail(&(refusal)->error, __VA_ARGS__))

/* The error to pass to a function of the store, whose failure is then the refusal. */
static inline struct error *tnt_storage_error(struct tnt_refusal *refusal)
{
    refusal->code = TNT_STORAGE;
    return &refusal->error;
}
