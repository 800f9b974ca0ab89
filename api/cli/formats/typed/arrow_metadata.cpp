#include "api/cli/formats/typed/arrow_metadata.h"

#include <vector>

#include <flatbuffers/flatbuffers.h>

namespace
{

using Builder = flatbuffers::FlatBufferBuilder;
using Table = flatbuffers::Offset<void>;

constexpr int16_t VERSION_5 = 4;
constexpr uint8_t HEADER_SCHEMA = 1;
constexpr uint8_t HEADER_RECORD_BATCH = 3;
constexpr int16_t PRECISION_DOUBLE = 2;
constexpr int16_t UNIT_DAY = 0;
constexpr int32_t DIGITS_PER_UNIT = 3;

/* The place of a member in its table, as Schema.fbs, Message.fbs and File.fbs list them. */
flatbuffers::voffset_t member(flatbuffers::voffset_t index)
{
    return flatbuffers::FieldIndexToOffset(index);
}

/* The last argument of AddElement is the default that the format gives the member. */
Table add_type(Builder &builder, const arrow_field &field)
{
    auto zone = field.zone != nullptr ? builder.CreateString(field.zone) : 0;
    auto start = builder.StartTable();
    if (field.type == ARROW_INT) {
        builder.AddElement<int32_t>(member(0), 64, 0);
        builder.AddElement<uint8_t>(member(1), !field.is_unsigned, 0);
    } else if (field.type == ARROW_FLOAT) {
        builder.AddElement<int16_t>(member(0), PRECISION_DOUBLE, 0);
    } else if (field.type == ARROW_DECIMAL) {
        builder.AddElement<int32_t>(member(0), field.precision, 0);
        builder.AddElement<int32_t>(member(1), field.scale, 0);
    } else if (field.type == ARROW_DATE) {
        builder.AddElement<int16_t>(member(0), UNIT_DAY, 1);
    } else if (field.type == ARROW_TIMESTAMP || field.type == ARROW_DURATION) {
        builder.AddElement<int16_t>(member(0), static_cast<int16_t>(field.scale / DIGITS_PER_UNIT),
                                    field.type == ARROW_DURATION);
    }
    builder.AddOffset(member(1), zone);
    return builder.EndTable(start);
}

Table add_pair(Builder &builder, const char *key, const char *value)
{
    auto key_text = builder.CreateString(key);
    auto value_text = builder.CreateString(value);
    auto start = builder.StartTable();
    builder.AddOffset(member(0), key_text);
    builder.AddOffset(member(1), value_text);
    return builder.EndTable(start);
}

Table add_field(Builder &builder, const arrow_field &field)
{
    auto name = builder.CreateString(field.name);
    auto type = add_type(builder, field);
    auto children = builder.CreateVector(std::vector<Table>());
    std::vector<Table> pairs;
    if (field.is_json) {
        pairs = {add_pair(builder, "ARROW:extension:name", "arrow.json"),
                 add_pair(builder, "ARROW:extension:metadata", "")};
    }
    auto metadata = field.is_json ? builder.CreateVector(pairs) : 0;
    auto start = builder.StartTable();
    builder.AddOffset(member(0), name);
    builder.AddElement<uint8_t>(member(1), 1, 0);
    builder.AddElement<uint8_t>(member(2), field.type, 0);
    builder.AddOffset(member(3), type);
    builder.AddOffset(member(5), children);
    builder.AddOffset(member(6), metadata);
    return builder.EndTable(start);
}

Table add_schema(Builder &builder, const arrow_field *fields, size_t width)
{
    std::vector<Table> tables(width);
    for (size_t i = 0; i < width; i++) {
        tables[i] = add_field(builder, fields[i]);
    }
    auto list = builder.CreateVector(tables);
    auto start = builder.StartTable();
    builder.AddOffset(member(1), list);
    return builder.EndTable(start);
}

void finish(Builder &builder, flatbuffers::uoffset_t start, arrow_sink sink)
{
    builder.Finish(Table(builder.EndTable(start)));
    sink.take(sink.context, builder.GetBufferPointer(), builder.GetSize());
}

void finish_message(Builder &builder, uint8_t kind, Table header, int64_t body_size,
                    arrow_sink sink)
{
    auto start = builder.StartTable();
    builder.AddElement<int16_t>(member(0), VERSION_5, 0);
    builder.AddElement<uint8_t>(member(1), kind, 0);
    builder.AddOffset(member(2), header);
    builder.AddElement<int64_t>(member(3), body_size, 0);
    finish(builder, start, sink);
}

} // namespace

void arrow_metadata_schema(const arrow_field *fields, size_t width, arrow_sink sink)
{
    Builder builder;
    finish_message(builder, HEADER_SCHEMA, add_schema(builder, fields, width), 0, sink);
}

void arrow_metadata_batch(const arrow_node *nodes, size_t width, const arrow_span *spans,
                          size_t span_count, int64_t body_size, arrow_sink sink)
{
    Builder builder;
    auto node_list = builder.CreateVectorOfStructs(nodes, width);
    auto span_list = builder.CreateVectorOfStructs(spans, span_count);
    auto start = builder.StartTable();
    builder.AddElement<int64_t>(member(0), nodes[0].rows, 0);
    builder.AddOffset(member(1), node_list);
    builder.AddOffset(member(2), span_list);
    Table batch = builder.EndTable(start);
    finish_message(builder, HEADER_RECORD_BATCH, batch, body_size, sink);
}

void arrow_metadata_footer(const arrow_field *fields, size_t width, const arrow_block *blocks,
                           size_t count, arrow_sink sink)
{
    static const arrow_block none = {};
    Builder builder;
    auto schema = add_schema(builder, fields, width);
    auto dictionaries = builder.CreateVectorOfStructs(&none, 0);
    auto batches = builder.CreateVectorOfStructs(count > 0 ? blocks : &none, count);
    auto start = builder.StartTable();
    builder.AddElement<int16_t>(member(0), VERSION_5, 0);
    builder.AddOffset(member(1), schema);
    builder.AddOffset(member(2), dictionaries);
    builder.AddOffset(member(3), batches);
    finish(builder, start, sink);
}
