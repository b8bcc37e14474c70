#pragma once

#include "word_count.hpp"

/// The demo's last step: counting again in worker processes. All of it prints to standard error.
namespace example {

/// Hands the files to workers through a queue, and kills one in the middle of a file. Throws unless
/// the counts come out as `expected`.
void count_in_workers(const std::vector<Path>& files, const std::vector<WordCount>& expected);

/// What the workers run. A doomed one stops itself halfway through its first file.
void work(bool doomed);

inline constexpr const char* worker_flag = "--as-worker";
inline constexpr const char* doomed_worker_flag = "--as-doomed-worker";

}  // namespace example
