// simdjson: both of its interfaces, on the kernel that it picks for this CPU.
#include "../corpus.h"

#include <simdjson.h>

static void check_record()
{
    static simdjson::ondemand::parser lazy;
    static simdjson::dom::parser eager;
    simdjson::padded_string json(record, strlen(record));
    simdjson::ondemand::document object = lazy.iterate(json);
    double amount = object["amount"];
    std::string text{std::string_view(object["text"])};
    show("on demand", "%a %s", amount, text.c_str());
    show("dom", "%s", simdjson::minify(eager.parse(json).at_pointer("/nested")).c_str());
    show("error", "%s", simdjson::error_message(eager.parse(record + 1, 20).error()));
    show("kernel", "%s", simdjson::get_active_implementation()->name().c_str());
}
