// RapidJSON: parsing, changing and writing.
#include "../corpus.h"

#include <rapidjson/document.h>
#include <rapidjson/error/en.h>
#include <rapidjson/prettywriter.h>

static void check_record()
{
    rapidjson::Document object;
    object.Parse(record);
    object["amount"] = object["amount"].GetDouble() / 3;
    object["tags"].PushBack(object["id"].GetInt(), object.GetAllocator());
    rapidjson::StringBuffer text;
    rapidjson::PrettyWriter<rapidjson::StringBuffer> writer(text);
    object.Accept(writer);
    show("dump", "%s", text.GetString());
    show("error", "%s", rapidjson::GetParseError_En(object.Parse(record + 1).GetParseError()));
}
