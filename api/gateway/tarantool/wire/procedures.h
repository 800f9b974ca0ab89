/* The box.* procedures, each as the request that does the same. No I/O. */
#pragma once

#include "api/gateway/tarantool/wire/codec.h"

/* Rewrites a decoded call. It leaves one whose name does not start with "box." as it is. */
bool tnt_procedure_resolve(struct tnt_request *request, struct tnt_refusal *refusal);
/* Takes the first argument, which is decimal text. `what` names it for the message. */
bool tnt_take_number(struct tnt_tuple *arguments, const char *what, uint32_t *number,
                     struct tnt_refusal *refusal);
