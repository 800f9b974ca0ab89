// fmt: numbers, ranges, times, errors and printing.
#include "../corpus.h"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <vector>

static void check_record()
{
    int id = atoi(field("id"));
    double amount = atof(field("amount"));
    std::string text =
        fmt::format("{:*^30}|{:#x}|{}|{:.3e}|{:L}|{}|{:%F %T}", field("text"), id, amount / 3,
                    amount, id * 1000, std::vector{id, 2}, fmt::gmtime(std::time_t{id} * 40000000));
    show("format", "%s", text.c_str());
    try {
        text = fmt::format(fmt::runtime("{:d}"), "text");
    } catch (const fmt::format_error &error) {
        show("error", "%s", error.what());
    }
    fmt::print(stderr, "{}\n", id);
}
