#include "api/gateway/tarantool/wire/config.h"

#include "api/common/base/text.h"
#include "api/gateway/tarantool/wire/config_syntax.h"

const char *tnt_field_type_name(enum tnt_field_type type)
{
    return type == TNT_NUM ? "NUM" : type == TNT_NUM64 ? "NUM64" : "STR";
}

static bool is_word(struct slice text, const char *word)
{
    return text_equal_nocase(text, slice_of_text(word));
}

/* Whether the name's part at `at` is this one, and its last. */
static bool is_leaf(const struct tnt_setting *setting, size_t at, const char *name)
{
    return setting->depth == at + 1 && is_word(setting->steps[at].name, name);
}

static bool is_branch(const struct tnt_setting *setting, size_t at, const char *name)
{
    return setting->depth > at + 1 && is_word(setting->steps[at].name, name);
}

static bool refuse_value(const struct tnt_setting *setting, const char *wanted, struct error *error)
{
    return fail(error, "%s is \"%s\"; it must be %s",
                text_show(setting->steps[setting->depth - 1].name).text,
                text_show(setting->value).text, wanted);
}

static bool check_subscript(struct tnt_step step, uint32_t most, struct error *error)
{
    return step.subscript <= most || fail(error, "%s needs a number from 0 to %u in brackets",
                                          text_show(step.name).text, most);
}

static bool read_switch(const struct tnt_setting *setting, enum tnt_switch *value,
                        struct error *error)
{
    bool is_on = is_word(setting->value, "enable");
    if (!is_on && !is_word(setting->value, "disable") && !text_parse_bool(setting->value, &is_on)) {
        return refuse_value(setting, "true or false", error);
    }
    *value = is_on ? TNT_ON : TNT_OFF;
    return true;
}

/* -1 gives 0. */
static bool read_number(const struct tnt_setting *setting, uint32_t *value, struct error *error)
{
    uint64_t number = 0;
    if (!slice_is(setting->value, "-1") && !text_parse_u64(setting->value, INT32_MAX, &number)) {
        return refuse_value(setting, "a whole number", error);
    }
    *value = (uint32_t)number;
    return true;
}

static bool set_part(struct tnt_index *index, const struct tnt_setting *setting,
                     struct error *error)
{
    if (!check_subscript(setting->steps[2], TNT_MAX_PARTS - 1, error)) {
        return false;
    }
    size_t at = setting->steps[2].subscript;
    index->parts =
        memory_reserve(index->parts, &index->part_capacity, at + 1, sizeof *index->parts);
    while (index->part_count <= at) {
        index->parts[index->part_count++] = (struct tnt_part){0};
    }
    struct tnt_part *part = &index->parts[at];
    part->line = part->line > 0 ? part->line : setting->line;
    if (is_leaf(setting, 3, "fieldno")) {
        part->has_field = true;
        part->ends_key = slice_is(setting->value, "-1");
        return read_number(setting, &part->field, error);
    }
    if (!is_leaf(setting, 3, "type")) {
        return true;
    }
    for (part->type = TNT_NUM; part->type <= TNT_STR; part->type++) {
        if (is_word(setting->value, tnt_field_type_name(part->type))) {
            return true;
        }
    }
    return refuse_value(setting, "NUM, NUM64 or STR", error);
}

static bool read_index_type(const struct tnt_setting *setting, enum tnt_index_type *type,
                            struct error *error)
{
    if (is_word(setting->value, "HASH")) {
        *type = TNT_HASH;
    } else if (is_word(setting->value, "TREE") || is_word(setting->value, "AVLTREE")) {
        *type = TNT_TREE;
    } else if (is_word(setting->value, "BITSET")) {
        *type = TNT_BITSET;
    } else {
        return refuse_value(setting, "HASH, TREE, AVLTREE or BITSET", error);
    }
    return true;
}

static bool set_index(struct tnt_schema *space, const struct tnt_setting *setting,
                      struct error *error)
{
    if (!check_subscript(setting->steps[1], TNT_MAX_INDEXES - 1, error)) {
        return false;
    }
    size_t at = setting->steps[1].subscript;
    space->index_count = MAX(space->index_count, at + 1);
    struct tnt_index *index = &space->indexes[at];
    index->number = (uint8_t)at;
    index->line = index->line > 0 ? index->line : setting->line;
    if (is_leaf(setting, 2, "type")) {
        return read_index_type(setting, &index->type, error);
    }
    if (is_leaf(setting, 2, "unique")) {
        return read_switch(setting, &index->unique, error);
    }
    return !is_branch(setting, 2, "key_field") || set_part(index, setting, error);
}

static struct tnt_schema *find_or_add(struct tnt_config *config, uint32_t number, size_t line)
{
    size_t at = config->count;
    while (at > 0 && config->spaces[at - 1].number >= number) {
        at--;
    }
    if (at == config->count || config->spaces[at].number != number) {
        config->spaces = memory_reserve(config->spaces, &config->capacity, config->count + 1,
                                        sizeof *config->spaces);
        struct tnt_schema *space = &config->spaces[at];
        memmove(space + 1, space, (config->count++ - at) * sizeof *space);
        *space = (struct tnt_schema){.line = line, .number = number};
    }
    return &config->spaces[at];
}

static bool set(void *context, const struct tnt_setting *setting, struct error *error)
{
    if (!is_branch(setting, 0, "space")) {
        return true;
    }
    if (!check_subscript(setting->steps[0], INT32_MAX, error)) {
        return false;
    }
    struct tnt_schema *space = find_or_add(context, setting->steps[0].subscript, setting->line);
    if (is_leaf(setting, 1, "enabled")) {
        return read_switch(setting, &space->enabled, error);
    }
    if (is_leaf(setting, 1, "cardinality")) {
        return read_number(setting, &space->cardinality, error);
    }
    return !is_branch(setting, 1, "index") || set_index(space, setting, error);
}

/* The type of the first key part on this field. */
static enum tnt_field_type first_type(const struct tnt_schema *space, uint32_t field)
{
    for (size_t i = 0; i < space->index_count; i++) {
        const struct tnt_index *index = &space->indexes[i];
        for (size_t j = 0; j < index->part_count; j++) {
            if (index->parts[j].field == field) {
                return index->parts[j].type;
            }
        }
    }
    return TNT_STR;
}

/* Each of these two gives what is wrong, or NULL. */
static const char *part_problem(const struct tnt_schema *space, const struct tnt_part *part)
{
    if (!part->has_field) {
        return "lacks fieldno";
    }
    if (part->type == TNT_NO_FIELD_TYPE) {
        return "lacks type";
    }
    if (space->cardinality > 0 && part->field >= space->cardinality) {
        return "is beyond the space's cardinality";
    }
    bool agrees = first_type(space, part->field) == part->type;
    return agrees ? NULL : "gives its field another type than an earlier key_field does";
}

static const char *index_problem(const struct tnt_index *index)
{
    if (index->line == 0) {
        return "is missing";
    }
    if (index->type == TNT_NO_INDEX_TYPE) {
        return "lacks type";
    }
    if (index->unique == TNT_UNSET) {
        return "lacks unique";
    }
    if (index->part_count == 0) {
        return "lacks key_field[0]";
    }
    if (index->unique == TNT_OFF && (index->number == 0 || index->type == TNT_HASH)) {
        return "must be unique, as index 0 and every HASH index";
    }
    if (index->type == TNT_BITSET && (index->unique == TNT_ON || index->part_count > 1)) {
        return "is a BITSET, which has one key_field and is not unique";
    }
    return NULL;
}

static bool check_index(struct tnt_schema *space, size_t at, struct error *error)
{
    struct tnt_index *index = &space->indexes[at];
    for (size_t i = 0; i < index->part_count; i++) {
        const struct tnt_part *part = &index->parts[i];
        if (part->ends_key) {
            index->part_count = i;
            break;
        }
        const char *problem = part_problem(space, part);
        if (problem != NULL) {
            return fail(error, "line %zu: space[%u].index[%zu].key_field[%zu] %s",
                        MAX(part->line, index->line), space->number, at, i, problem);
        }
    }
    const char *problem = index_problem(index);
    return problem == NULL || fail(error, "line %zu: space[%u].index[%zu] %s",
                                   MAX(index->line, space->line), space->number, at, problem);
}

static bool check_space(struct tnt_schema *space, struct error *error)
{
    if (space->enabled == TNT_UNSET) {
        return fail(error, "line %zu: space[%u] lacks enabled", space->line, space->number);
    }
    bool ok = true;
    for (size_t i = 0; ok && space->enabled == TNT_ON && i < MAX(1, space->index_count); i++) {
        ok = check_index(space, i, error);
    }
    return ok;
}

static void schema_fini(struct tnt_schema *space)
{
    for (size_t i = 0; i < space->index_count; i++) {
        free(space->indexes[i].parts);
    }
}

bool tnt_config_parse(struct tnt_config *config, struct slice text, struct error *error)
{
    *config = (struct tnt_config){0};
    bool ok = tnt_settings_read(text, set, config, error);
    size_t kept = 0;
    for (size_t i = 0; i < config->count; i++) {
        ok = ok && check_space(&config->spaces[i], error);
        if (config->spaces[i].enabled == TNT_ON) {
            config->spaces[kept++] = config->spaces[i];
        } else {
            schema_fini(&config->spaces[i]);
        }
    }
    config->count = kept;
    return ok && (kept > 0 || fail(error, "no space is enabled; see space[N].enabled"));
}

void tnt_config_fini(struct tnt_config *config)
{
    for (size_t i = 0; i < config->count; i++) {
        schema_fini(&config->spaces[i]);
    }
    free(config->spaces);
}
