/* The operations of an update, and what they make of a tuple. */
#pragma once

#include "api/common/records/tnt_tuple.h"
#include "api/gateway/tarantool/wire/refusal.h"

/* After the last field to assign or insert, and the last one to delete. */
#define TNT_LAST_FIELD UINT32_MAX
/* What box.update's format calls the operations, in the order of their codes. */
#define TNT_OPERATION_SIGNS "=+&^|:#!-"
/* The bytes that one update may copy: enough for TNT_MAX_OPERATIONS splices of 1 MiB. */
#define TNT_MAX_UPDATE_WORK (UINT64_C(4) << 30)

enum {
    TNT_MAX_OPERATIONS = 4000,
    TNT_MAX_FIELDS = 1 << 20,
};

enum tnt_operation_code {
    TNT_ASSIGN,
    TNT_ADD,
    TNT_AND,
    TNT_XOR,
    TNT_OR,
    TNT_SPLICE,
    TNT_DELETE_FIELD,
    TNT_INSERT_FIELD,
    TNT_SUBTRACT,
    TNT_DELETE_FIELDS,
};

struct tnt_operation {
    uint32_t field;
    uint8_t code;
    struct slice argument;
};

struct tnt_update {
    uint32_t count;
    /* The operations as on the wire or, with a format, the arguments of box.update. */
    struct reader reader;
    /* A sign and "p" for each operation. */
    struct slice format;
};

/* Takes the next operation. Whatever is malformed sets the reader's `is_short`. */
struct tnt_operation tnt_update_next(struct tnt_update *update);
/* The checks that need no tuple. The functions below take only an update that has passed them. */
bool tnt_update_check(struct tnt_update update, struct tnt_refusal *refusal);
/* False only if the field stays as it is, in any tuple that has it. */
bool tnt_update_may_change(struct tnt_update update, uint32_t field);
/* Sets `out` to the new tuple. */
bool tnt_update_apply(struct tnt_update update, struct tnt_tuple old, struct buffer *out,
                      struct tnt_refusal *refusal);
