#include "jobd/jobs/outgoing.h"

#include "api/common/records/row_batch.h"

static void show_whole_records(struct schema *columns)
{
    schema_fini(columns);
    columns->layout = SCHEMA_PLAIN;
    schema_add(columns, slice_of_text("value"), COLUMN_JSON, COLUMN_LAST);
}

/* False if there are too many members, or one's name is too long. */
static bool add_members(struct schema *columns, struct name_index *index,
                        const struct json_members *members)
{
    for (size_t i = 0; i < members->count; i++) {
        const struct json_member *member = &members->items[i];
        size_t at = name_index_find(index, columns, member->name, i);
        struct column *column = at != NAME_INDEX_NONE ? &columns->columns[at]
                                                      : schema_add_member(columns, member->name);
        if (column == NULL) {
            return false;
        }
        struct column found = decoder_infer_type(&(struct cell){
            .is_null = member->kind == MEMBER_NULL, .type = COLUMN_JSON, .text = member->source});
        column_join(column, &found);
    }
    return true;
}

void outgoing_add_members(struct schema *columns, const struct chunk *records)
{
    struct json_members members = {0};
    struct name_index index = {0};
    for (size_t i = 0; columns->layout == SCHEMA_JSON && i < records->count; i++) {
        /* A record that is no object is refused when its batch is made. */
        if (json_members_read(&members, chunk_value(records, i)) &&
            !add_members(columns, &index, &members)) {
            show_whole_records(columns);
        }
    }
    name_index_fini(&index);
    json_members_fini(&members);
}

bool outgoing_add_batch(struct message *message, struct schema *columns,
                        const struct chunk *records, struct error *error)
{
    if (columns->count == 0) {
        show_whole_records(columns);
    }
    struct row_builder rows;
    row_builder_init(&rows, columns);
    rows.takes_long_times = true;
    struct decoder decoder;
    decoder_init(&decoder, columns);
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i++) {
        ok = row_builder_add_record(&rows, &decoder, chunk_key(records, i), chunk_value(records, i),
                                    error);
    }
    if (ok) {
        row_builder_seal(&rows);
        message_add_all(message, &(struct slice_list){rows.frames, rows.frame_count, 0});
    }
    decoder_fini(&decoder);
    row_builder_fini(&rows);
    return ok;
}
