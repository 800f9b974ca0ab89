#include "storage/rocks/empty_ranges.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "storage/rocks/read_watch.h"
#include "storage/rocks/rocks_extras.h"

namespace
{

/* One for each queue of a table that is in use. */
const size_t max_empty_ranges = 256;

struct EmptyRange {
    std::string end;
    /* It holds for readers at this sequence number or later. */
    uint64_t since;
};

struct Lesson {
    std::string start;
    /* Up to here, it was known to be empty. */
    std::string known;
    std::string end;
};

} // namespace

struct empty_ranges {
    std::mutex lock;
    /* By their starts. They do not overlap. */
    std::map<std::string, EmptyRange, std::less<>> known;
    std::optional<Lesson> lesson;
    std::vector<rocksdb_writebatch_t *> writes;

    auto find(std::string_view key)
    {
        auto at = known.upper_bound(key);
        if (at == known.begin()) {
            return known.end();
        }
        --at;
        return key < at->second.end ? at : known.end();
    }

    void cut_at(std::string_view key)
    {
        if (auto at = find(key); at != known.end()) {
            at->second.end = key;
        }
        if (lesson && lesson->start <= key && key < lesson->end) {
            lesson->end = key;
        }
    }

    void cut_by(rocksdb_writebatch_t *batch)
    {
        auto visit = [](void *self, bool deletes, const char *key, size_t len, const char *,
                        size_t) {
            if (!deletes) {
                static_cast<empty_ranges *>(self)->cut_at({key, len});
            }
        };
        if (batch == nullptr) {
            known.clear();
            cut_at(lesson ? lesson->start : "");
        } else if (lesson || !known.empty()) {
            rocks_visit_keys(batch, visit, this);
        }
    }

    void add(const std::string &start, EmptyRange range)
    {
        known.erase(known.lower_bound(start), known.lower_bound(range.end));
        if (known.size() == max_empty_ranges) {
            known.erase(std::min_element(known.begin(), known.end(), [](auto &a, auto &b) {
                return a.second.since < b.second.since;
            }));
        }
        known.emplace(start, std::move(range));
    }
};

struct empty_ranges *empty_ranges_new(void)
{
    return new empty_ranges;
}

void empty_ranges_free(struct empty_ranges *ranges)
{
    delete ranges;
}

void empty_ranges_begin_write(struct empty_ranges *ranges, rocksdb_writebatch_t *batch)
{
    std::lock_guard<std::mutex> hold(ranges->lock);
    ranges->writes.push_back(batch);
    ranges->cut_by(batch);
}

void empty_ranges_end_write(struct empty_ranges *ranges, rocksdb_writebatch_t *batch)
{
    std::lock_guard<std::mutex> hold(ranges->lock);
    ranges->writes.erase(std::find(ranges->writes.begin(), ranges->writes.end(), batch));
}

void empty_ranges_seek(struct empty_ranges *ranges, rocksdb_iterator_t *iterator, uint64_t sequence,
                       struct version_key key)
{
    std::string target(key.data, key.len);
    std::unique_lock<std::mutex> hold(ranges->lock);
    if (auto at = ranges->find(target); at != ranges->known.end() && at->second.since <= sequence) {
        target = at->second.end;
    }
    hold.unlock();
    rocksdb_iter_seek(iterator, target.data(), target.size());
}

bool empty_ranges_announce(struct empty_ranges *ranges, struct version_range within)
{
    std::lock_guard<std::mutex> hold(ranges->lock);
    if (ranges->lesson) {
        return false;
    }
    std::string start(within.start.data, within.start.len);
    /* Any end is true. Hardly a key lies beyond this one. */
    std::string end =
        within.end.len > 0 ? std::string(within.end.data, within.end.len) : std::string(16, '\xFF');
    auto at = ranges->find(start);
    ranges->lesson = at != ranges->known.end() ? Lesson{at->first, at->second.end, end}
                                               : Lesson{start, start, end};
    for (rocksdb_writebatch_t *batch : ranges->writes) {
        ranges->cut_by(batch);
    }
    return true;
}

void empty_ranges_learn(struct empty_ranges *ranges, rocksdb_iterator_t *iterator,
                        uint64_t sequence)
{
    /* Other threads change only its end. */
    /* NOLINTNEXTLINE(bugprone-unchecked-optional-access): the caller has begun a lesson. */
    Lesson &lesson = *ranges->lesson;
    rocksdb_iter_seek(iterator, lesson.known.data(), lesson.known.size());
    char *problem = read_watch_problem();
    if (problem == nullptr) {
        rocksdb_iter_get_error(iterator, &problem);
    }
    std::lock_guard<std::mutex> hold(ranges->lock);
    if (rocksdb_iter_valid(iterator) != 0) {
        size_t len;
        const char *key = rocksdb_iter_key(iterator, &len);
        lesson.end = std::min(lesson.end, std::string(key, len));
    }
    if (problem == nullptr && lesson.known < lesson.end) {
        ranges->add(lesson.start, {lesson.end, sequence});
    }
    ranges->lesson.reset();
    rocksdb_free(problem);
}
