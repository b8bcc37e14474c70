#pragma once

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include <tbb/enumerable_thread_specific.h>
#include <tbb/parallel_for_each.h>

#include <varena/core/std_allocator.hpp>
#include <varena/core/vector.hpp>

/// Counts the words in a tree of files, with one oneTBB task for each file. `Memory` is
/// `varena::Scratch`, or any other allocator to compare it with.
namespace example {

using Path = std::filesystem::path;

/// Told of each file or directory that is done, with the error if it could not be read.
using Progress = std::function<void(const Path&, std::error_code)>;

struct WordCount {
    std::string word;
    std::uint64_t count;
};

/// The regular files below a directory. Symbolic links are not followed.
inline std::vector<Path> list_files(const Path& root, const Progress& unreadable) {
    std::vector<Path> files;
    for (std::vector<Path> pending{root}; !pending.empty();) {
        const Path directory = std::move(pending.back());
        pending.pop_back();
        std::error_code error;
        std::filesystem::directory_iterator entry{directory, error};
        for (; !error && entry != end(entry); entry.increment(error)) {
            std::error_code no_status;
            const std::filesystem::file_status status = entry->symlink_status(no_status);
            if (no_status) unreadable(*entry, no_status);
            if (is_directory(status)) pending.push_back(*entry);
            if (is_regular_file(status)) files.push_back(*entry);
        }
        if (error) unreadable(directory, error);
    }
    return files;
}

inline bool is_in_word(char character) {
    static constexpr auto table = [] {
        std::array<bool, 256> in_word{};
        for (std::size_t byte = 0; byte != in_word.size(); ++byte) {
            const std::size_t letter = byte | 0x20U;
            in_word[byte] = (letter >= 'a' && letter <= 'z') || (byte >= '0' && byte <= '9') ||
                            byte == '_' || byte >= 0x80;
        }
        return in_word;
    }();
    return table[static_cast<unsigned char>(character)];
}

/// Words and their counts, all in its own `Memory`.
template <varena::Allocator Memory>
class WordTable {
public:
    void add(std::string_view word, std::uint64_t count) {
        const auto found = counts_.find(word);
        if (found != counts_.end()) {
            found->second += count;
        } else {
            counts_.emplace(Text{word, memory_}, count);
        }
    }

    void add(const WordTable& other) {
        for (const auto& [word, count] : other.counts_) add(word, count);
    }

    /// Reads in pieces, and carries an unfinished word over to the next.
    std::error_code add_file(const Path& path) {
        const auto close = [](std::FILE* file) { std::fclose(file); };
        const std::unique_ptr<std::FILE, decltype(close)> file{std::fopen(path.c_str(), "rb")};
        if (file == nullptr) return {errno, std::generic_category()};
        std::setvbuf(file.get(), nullptr, _IONBF, 0);

        varena::Vector<char, Memory> buffer{memory_};
        for (bool more = true; more;) {
            const std::size_t kept = buffer.size();
            const std::size_t wanted = std::max<std::size_t>(kept, 16'384);
            buffer.resize(kept + wanted);
            const std::size_t got = std::fread(&buffer[kept], 1, wanted, file.get());
            if (std::ferror(file.get()) != 0) return {errno, std::generic_category()};
            buffer.resize(kept + got);
            more = got == wanted;
            if (!more) buffer.push_back(' ');
            buffer.erase(buffer.begin(), add_whole_words(buffer.begin(), buffer.end()));
        }
        return {};
    }

    /// By falling count, and then by bytes.
    [[nodiscard]] std::vector<WordCount> ranked() const {
        std::vector<WordCount> words;
        words.reserve(counts_.size());
        for (const auto& [word, count] : counts_) words.push_back({std::string{word}, count});
        std::ranges::sort(words, [](const WordCount& a, const WordCount& b) {
            return std::tie(b.count, a.word) < std::tie(a.count, b.word);
        });
        return words;
    }

private:
    using Text =
        std::basic_string<char, std::char_traits<char>, varena::StdAllocator<char, Memory>>;
    using Entries = varena::StdAllocator<std::pair<const Text, std::uint64_t>, Memory>;

    struct Hash : std::hash<std::string_view> {
        using is_transparent = void;
    };

    /// Returns where an unfinished word starts.
    const char* add_whole_words(const char* at, const char* end) {
        while (true) {
            const char* word = std::find_if(at, end, [](char each) { return is_in_word(each); });
            at = std::find_if(word, end, [](char each) { return !is_in_word(each); });
            if (at == end) return word;
            add({word, at}, 1);
        }
    }

    Memory memory_;
    std::unordered_map<Text, std::uint64_t, Hash, std::equal_to<>, Entries> counts_{
        Entries{memory_}};
};

template <varena::Allocator Memory>
std::vector<WordCount> count_words(const std::vector<Path>& files, const Progress& progress) {
    tbb::enumerable_thread_specific<WordTable<Memory>> totals;
    tbb::parallel_for_each(files, [&](const Path& path) {
        WordTable<Memory> of_file;  // A file that fails halfway counts for nothing.
        const std::error_code error = of_file.add_file(path);
        if (!error) totals.local().add(of_file);
        progress(path, error);
    });
    WordTable<Memory>& all = totals.local();
    for (const WordTable<Memory>& each : totals) {
        if (&each != &all) all.add(each);
    }
    return all.ranked();
}

}  // namespace example
