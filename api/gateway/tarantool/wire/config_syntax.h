/* The syntax of a tarantool.cfg: dotted names, braces, lists and [sections], as flat settings. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

#define TNT_NO_SUBSCRIPT UINT32_MAX

/* One part of a dotted name, such as space[3]. */
struct tnt_step {
    struct slice name;
    uint32_t subscript;
};

struct tnt_setting {
    const struct tnt_step *steps;
    size_t depth;
    /* Without its quotes. */
    struct slice value;
    size_t line;
};

typedef bool tnt_setting_function(void *context, const struct tnt_setting *setting,
                                  struct error *error);

/* Visits the settings in order. An error's message, the visitor's too, starts with "line N: ". */
bool tnt_settings_read(struct slice text, tnt_setting_function *visit, void *context,
                       struct error *error);
