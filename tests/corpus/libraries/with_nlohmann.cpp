// nlohmann/json: parsing, changing and writing, and its exceptions.
#include "../corpus.h"

#include <nlohmann/json.hpp>

static void check_record()
{
    nlohmann::json object = nlohmann::json::parse(record);
    object["amount"] = object["amount"].get<double>() / 3;
    object["tags"].push_back(object.at("/nested/deep"_json_pointer));
    show("dump", "%s", object.dump(1, ' ', true).c_str());
    try {
        object = nlohmann::json::parse(record + 1);
    } catch (const nlohmann::json::parse_error &error) {
        show("error", "%s", error.what());
    }
}
