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
constexpr int16_t UNIT_MICROSECOND = 2;
constexpr int16_t UNIT_NANOSECOND = 3;

/* The place of a member in its table, as Schema.fbs, Message.fbs and File.fbs list them. */
flatbuffers::voffset_t member(flatbuffers::voffset_t index)
{
    return flatbuffers::FieldIndexToOffset(index);
}

uint8_t tag_of(arrow_type type)
{
    switch (type) {
    case ARROW_INT64:
    case ARROW_UINT64:
        return 2;
    case ARROW_DOUBLE:
        return 3;
    case ARROW_BINARY:
        return 4;
    case ARROW_UTF8:
        return 5;
    default:
        return 10;
    }
}

/* A timestamp's unit is by default the second. */
Table add_type(Builder &builder, arrow_type type)
{
    bool is_time = type >= ARROW_TIMESTAMP;
    auto zone = is_time ? builder.CreateString("UTC") : 0;
    auto start = builder.StartTable();
    if (type == ARROW_INT64 || type == ARROW_UINT64) {
        builder.AddElement<int32_t>(member(0), 64, 0);
        builder.AddElement<uint8_t>(member(1), type == ARROW_INT64, 0);
    } else if (type == ARROW_DOUBLE) {
        builder.AddElement<int16_t>(member(0), PRECISION_DOUBLE, 0);
    } else if (type == ARROW_TIMESTAMP_MICROS) {
        builder.AddElement<int16_t>(member(0), UNIT_MICROSECOND, 0);
    } else if (type == ARROW_TIMESTAMP_NANOS) {
        builder.AddElement<int16_t>(member(0), UNIT_NANOSECOND, 0);
    }
    builder.AddOffset(member(1), zone);
    return builder.EndTable(start);
}

Table add_field(Builder &builder, const arrow_field &field)
{
    auto name = builder.CreateString(field.name);
    auto type = add_type(builder, field.type);
    auto children = builder.CreateVector(std::vector<Table>());
    auto start = builder.StartTable();
    builder.AddOffset(member(0), name);
    builder.AddElement<uint8_t>(member(1), 1, 0);
    builder.AddElement<uint8_t>(member(2), tag_of(field.type), 0);
    builder.AddOffset(member(3), type);
    builder.AddOffset(member(5), children);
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
