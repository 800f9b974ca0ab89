// The parts of libstdc++ that stand next to files, threads and clocks, and need none.
#include "corpus.h"

#include <atomic>
#include <codecvt>
#include <filesystem>
#include <future>
#include <iomanip>
#include <mutex>
#include <random>
#include <shared_mutex>
#include <sstream>

struct Pair {
    long first;
    long second;
};

static void time_and_locale()
{
    std::tm time{};
    std::istringstream in(field("time"));
    in >> std::get_time(&time, "%Y-%m-%dT%H:%M:%S");
    std::ostringstream out;
    out << std::put_time(&time, "%d %b %Y %I%p %Z");
    show("time", "%s", out.str().c_str());

    static const std::locale utf8("C.UTF-8");
    std::wstring_convert<std::codecvt_utf8<wchar_t>> converter;
    std::wstring wide = converter.from_bytes(field("text"));
    for (wchar_t &letter : wide) {
        letter = std::toupper(letter, utf8);
    }
    show("upper", "%s", converter.to_bytes(wide).c_str());
    try {
        std::locale absent("xx_YY.UTF-8");
    } catch (const std::runtime_error &error) {
        show("absent", "%s", error.what());
    }
}

static void synchronisation(long id)
{
    static std::once_flag flag;
    static int calls;
    std::call_once(flag, [] { calls++; });
    static std::recursive_mutex recursive;
    static std::shared_mutex shared;
    std::scoped_lock outer(recursive);
    std::scoped_lock inner(recursive);
    std::shared_lock reading(shared);
    std::promise<long> promise;
    promise.set_value(id);
    static std::atomic<Pair> pair;
    pair = {promise.get_future().get(), 2};
    Pair before = pair.exchange({0, 0});
    std::random_device device;
    bool varies = device() != device() || device() != device();
    show("locks", "%d %ld %d %d", calls, before.first, shared.try_lock(), varies);
}

static void check_record()
{
    time_and_locale();
    synchronisation(atol(field("id")));
    std::filesystem::path path = std::filesystem::path("/a/../b") / field("ip");
    show("path", "%s %s", path.lexically_normal().c_str(), path.extension().c_str());
}
