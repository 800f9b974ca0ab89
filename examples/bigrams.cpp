// Counts pairs of neighbouring words, leaving out the commonest words.
#include <sstream>
#include <string>
#include <unordered_set>
#include <vector>
#include <yakjob/mapper.h>

YAK_MERGE("INT64ADD");

// Constructed once in each worker.
static const std::unordered_set<std::string> stop_words = {"a", "and", "of", "the"};

int yak_map(const char *, size_t, const char *line, size_t line_len)
{
    std::istringstream stream(std::string(line, line_len));
    std::vector<std::string> words;
    for (std::string word; stream >> word;) {
        if (stop_words.count(word) == 0) {
            words.push_back(word);
        }
    }
    for (size_t i = 1; i < words.size(); i++) {
        const std::string pair = words[i - 1] + " " + words[i];
        yak_emit_i64(pair.data(), pair.size(), 1);
    }
    return 0;
}
