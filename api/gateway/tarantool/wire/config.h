/* The spaces and indexes that a tarantool.cfg defines. No I/O. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum {
    TNT_MAX_INDEXES = 10,
    TNT_MAX_PARTS = 256,
};

enum tnt_field_type {
    TNT_NO_FIELD_TYPE,
    TNT_NUM,
    TNT_NUM64,
    TNT_STR,
};

enum tnt_index_type {
    TNT_NO_INDEX_TYPE,
    TNT_HASH,
    TNT_TREE,
    TNT_BITSET,
};

enum tnt_switch {
    TNT_UNSET,
    TNT_OFF,
    TNT_ON,
};

/* Each `line` is that of the first setting, or 0 if there is none. */
struct tnt_part {
    size_t line;
    bool has_field;
    /* By a field number of -1. */
    bool ends_key;
    uint32_t field;
    enum tnt_field_type type;
};

struct tnt_index {
    size_t line;
    uint8_t number;
    enum tnt_index_type type;
    enum tnt_switch unique;
    struct tnt_part *parts;
    size_t part_count;
    size_t part_capacity;
};

struct tnt_schema {
    size_t line;
    uint32_t number;
    enum tnt_switch enabled;
    /* The count of fields that each tuple must have, or 0. */
    uint32_t cardinality;
    struct tnt_index indexes[TNT_MAX_INDEXES];
    size_t index_count;
};

/* The spaces that are enabled, in the order of their numbers. */
struct tnt_config {
    struct tnt_schema *spaces;
    size_t count;
    size_t capacity;
};

/* Finish the config even if this fails. */
bool tnt_config_parse(struct tnt_config *config, struct slice text, struct error *error);
void tnt_config_fini(struct tnt_config *config);
const char *tnt_field_type_name(enum tnt_field_type type);
