#pragma once

#include <string_view>

#include "memories.hpp"

namespace varena::kernels {

/// Lines of words that are separated by spaces. A few words are common, and a fifth are long.
inline std::vector<std::string> make_texts(std::size_t count, std::size_t least_words,
                                           std::size_t most_words) {
    std::mt19937 random{2};
    std::vector<std::string> vocabulary(20'000);
    for (std::string& word : vocabulary) {
        word.resize(skewed(random, 3, 28));
        for (char& letter : word) letter = static_cast<char>('a' + random() % 26);
    }
    std::vector<std::string> texts(count);
    for (std::string& text : texts) {
        for (std::size_t left = skewed(random, least_words, most_words); left != 0; --left)
            text.append(vocabulary[skewed(random, 0, vocabulary.size() - 1)]).push_back(' ');
    }
    return texts;
}

/// Removes the first word of such a text, and returns it.
inline std::string_view take_word(std::string_view& text) {
    const std::string_view word = text.substr(0, text.find(' '));
    text.remove_prefix(word.size() + 1);
    return word;
}

}  // namespace varena::kernels
