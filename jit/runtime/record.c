#include "jit/runtime/record.h"

#include <yakjob/fields.h>

#include "jit/fields/join_key.h"
#include "jit/fields/reader.h"
#include "jit/fields/scratch.h"
#include "jit/runtime/callback.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/output.h"
#include "jit/runtime/parcel.h"
#include "jit/runtime/values.h"
#include "jit/sandbox/port.h"

enum {
    MAX_SOURCES = 3
};

static struct {
    const struct portion *portion;
    uint32_t place;
    /* NULL until a field is read. */
    struct job_table *table;
} input;

static struct {
    /* When the reader was started. */
    uint64_t moment;
    bool is_in_map;
    /* It is a row of a stripe. */
    bool is_row;
    struct reader reader;
} hand;

void record_set_input(const struct portion *portion, uint32_t place)
{
    input.portion = portion;
    input.place = place;
    input.table = NULL;
}

__attribute__((noinline)) static void take_value(const char *function)
{
    const struct parcel *parcel = values_current();
    if (parcel == NULL) {
        port_fail("%s has no record in hand; call it in yak_map, or after yak_next_value has "
                  "given a value",
                  function);
    }
    if (!values_are_parcels() && catalog_input_count() != 1) {
        port_fail("%s cannot tell which input this value is from; emit it with yak_emit_record",
                  function);
    }
    struct job_table *table = catalog_input(parcel->place);
    if (values_are_parcels() && parcel->fingerprint != table->fingerprint) {
        port_fail("%s has other columns here than on the shard that this record is from; load it "
                  "with the same ones on all",
                  catalog_show(table).text);
    }
    reader_start(&hand.reader, table, parcel->key, parcel->value);
}

static inline struct reader *in_hand(const char *function)
{
    uint64_t moment = port_moment();
    if (moment == hand.moment) {
        return &hand.reader;
    }
    hand.moment = moment;
    hand.is_in_map = port_status->callback == CALLBACK_MAP;
    hand.is_row = yakrt_block.has_row;
    if (!hand.is_in_map) {
        take_value(function);
        return &hand.reader;
    }
    if (input.table == NULL) {
        input.table = catalog_input(input.place);
    }
    if (hand.is_row) {
        reader_start_row(&hand.reader, input.table);
        return &hand.reader;
    }
    const struct chunk *records = &input.portion->records;
    uint32_t index = port_status->record - input.portion->stripe_rows;
    reader_start(&hand.reader, input.table, chunk_key(records, index), chunk_value(records, index));
    return &hand.reader;
}

static inline struct slice read_field(struct field *field)
{
    return hand.is_row ? lanes_field(&hand.reader, field) : reader_field(&hand.reader, field);
}

/* For a message. It does not count as asking, and a key that is not at hand is null. */
static struct slice peek_field(const struct field *field)
{
    if (field->given_at == hand.moment) {
        return field->given;
    }
    struct field seen = *field;
    seen.sighting = SIGHTING_WHOLE;
    return !hand.is_row && reader_lacks_key_for(&hand.reader, field) ? slice_of(NULL, 0)
                                                                     : read_field(&seen);
}

struct yak_text yak_field(const char *name)
{
    if (name == NULL) {
        port_fail("yak_field was given NULL for a name; is a parameter missing?");
    }
    struct reader *reader = in_hand("yak_field");
    struct field *field = catalog_field(reader->table, name);
    struct slice text = field->given_at == hand.moment ? field->given : read_field(field);
    field->given = text;
    field->given_at = hand.moment;
    /*
     * A reducer that holds on to a field for too long then goes wrong in the smallest trial, and
     * not only where a key's values straddle two chunks.
     */
    if (!hand.is_in_map) {
        text = scratch_copy(text, scratch_origin(text));
    }
    return yak_text_of(text.data, text.len);
}

const char *yak_optional(const char *name)
{
    if (name == NULL) {
        return NULL;
    }
    size_t size = strlen(name) + 1;
    char *marked = arena_take(scratch_brief(), 1 + size);
    marked[0] = CATALOG_OPTIONAL_MARK;
    memcpy(marked + 1, name, size);
    return marked;
}

static bool is_source(struct slice field, struct slice text, bool by_bytes)
{
    if (field.data == NULL || text.data == NULL) {
        return field.data == text.data;
    }
    return by_bytes ? slice_equal(field, text)
                    : (uintptr_t)text.data - (uintptr_t)field.data < field.len;
}

bool record_append_source(struct buffer *out, struct slice text, bool by_bytes)
{
    /* The inlined code reads a row's fields without taking it in hand. */
    if (yakrt_block.has_row) {
        in_hand("yak_field");
    }
    const struct job_table *table = hand.moment == port_moment() ? hand.reader.table : NULL;
    size_t found = 0;
    struct slice shown = {0};
    for (size_t i = 0; table != NULL && i < table->fields.count && found < MAX_SOURCES; i++) {
        struct field *field = catalog_asked(table, i);
        struct slice own = peek_field(field);
        if (is_source(own, text, by_bytes) && !slice_equal(field->path, shown)) {
            shown = field->path;
            buffer_printf(out, found++ > 0 ? " or \"%s\"" : " in column \"%s\"",
                          text_show(shown).text);
        }
    }
    return found > 0;
}

bool yak_from(const char *table)
{
    if (table != NULL && catalog_is_called(in_hand("yak_from")->table, table)) {
        return true;
    }
    catalog_find("yak_from", table, true);
    return false;
}

void yak_emit_record(struct yak_text key)
{
    static struct buffer packed_key;
    static struct buffer packed_value;
    if (callback_current() != CALLBACK_MAP) {
        port_fail("yak_emit_record may be called only from yak_map");
    }
    const struct reader *reader = in_hand("yak_emit_record");
    struct parcel parcel = {input.place, reader->table->fingerprint, .value = reader->value};
    if (!catalog_is_open(reader->table) && !schema_stores_text(&reader->table->schema)) {
        parcel.key = reader->key;
    }
    struct slice text = slice_of(key.data, key.len);
    output_parcel(parcel_pack_key(join_key_spell(text, scratch_origin(text)), &packed_key),
                  parcel_pack(&parcel, &packed_value));
}

struct yak_text yak_keep(struct yak_text text)
{
    struct slice copy = scratch_keep(slice_of(text.data, text.len), callback_serial());
    return yak_text_of(copy.data, copy.len);
}
