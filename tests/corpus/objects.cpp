// Containers, exceptions, virtual inheritance, allocators and conversions.
#include "corpus.h"

#include <algorithm>
#include <charconv>
#include <functional>
#include <map>
#include <memory>
#include <memory_resource>
#include <random>
#include <sstream>
#include <variant>

struct Named {
    virtual ~Named() = default;
    virtual std::string name() const = 0;
};

struct Failure : virtual Named, std::runtime_error {
    using runtime_error::runtime_error;
    std::string name() const override
    {
        return std::string("failure: ") + what();
    }
};

static const std::map<int, std::string> parities = {{0, "even"}, {1, "odd"}};

static std::variant<int, std::string> classify(int id)
{
    try {
        if (id % 3 == 0) {
            std::throw_with_nested(Failure(parities.at(id % 4)));
        }
        return std::stoi(field("ip"));
    } catch (const std::exception &error) {
        const auto *named = dynamic_cast<const Named *>(&error);
        return named != nullptr ? named->name() : error.what();
    }
}

static void check_record()
{
    int id = atoi(field("id"));
    std::ostringstream out;
    std::visit([&](const auto &kind) { out << kind << '|'; }, classify(id));

    std::pmr::monotonic_buffer_resource arena;
    std::pmr::vector<std::string> words(&arena);
    std::istringstream in(field("text"));
    for (std::string word; in >> word;) {
        words.push_back(word);
    }
    std::mt19937 chance(static_cast<unsigned>(id));
    std::shuffle(words.begin(), words.end(), chance);
    auto joined = std::make_shared<std::string>();
    std::function<void(const std::string &)> add = [joined](const auto &word) {
        joined->insert(0, word);
    };
    std::for_each(words.begin(), words.end(), add);
    out << *joined << '|' << std::hexfloat << std::normal_distribution<>(1, 2)(chance) << '|';

    std::string amount = field("amount");
    double number = 0;
    std::from_chars(amount.data(), amount.data() + amount.size(), number);
    char shortest[40];
    out << std::string(shortest, std::to_chars(shortest, shortest + 40, number / 3).ptr);
    show("objects", "%s", out.str().c_str());
}
