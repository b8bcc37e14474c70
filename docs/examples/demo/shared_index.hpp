#pragma once

#include <string>

#include "word_count.hpp"

/// The demo's second step: the word index in a shared arena. All of it prints to standard error.
namespace example {

/// Publishes the index, has another process read it, and kills one that is writing.
void share_index(const std::vector<WordCount>& words);

/// What those two processes run. They inherit the arena's descriptor.
void read_index();
void write_index();

inline constexpr const char* reader_flag = "--as-reader";
inline constexpr const char* writer_flag = "--as-writer";

inline double mebibytes(std::size_t bytes) { return static_cast<double>(bytes) / (1U << 20U); }

}  // namespace example
