#pragma once

#include <optional>

#include "shared/format/image.hpp"

/// Looking for free chunks in a row. The answers are guesses, which only a claim settles.
namespace varena::detail::shared {

enum class Pages : unsigned char { backed_only, any };

inline std::uint64_t usable_in(const Image& image, std::size_t group, Pages pages) noexcept {
    const std::uint64_t untaken = ~image.taken_word(group).load();
    return pages == Pages::any ? untaken : untaken & image.backed_word(group).load();
}

/// Whether all chunks in [first, end) are free and backed.
bool is_idle(const Image& image, std::size_t first, std::size_t end) noexcept;

/// Where to begin, so as to skip the holes that are far too short.
std::size_t search_start(const Image& image, std::size_t count, std::size_t align,
                         Pages pages) noexcept;

/// The first free run at or after `from`.
std::optional<std::size_t> find_run(const Image& image, std::size_t from, std::size_t count,
                                    std::size_t align, Pages pages) noexcept;

bool has_idle_run_below(const Image& image, std::size_t end, std::size_t count,
                        std::size_t align) noexcept;

/// For whoever has released chunks, so that no search skips them.
void note_free_chunks(const Image& image, std::size_t first, std::size_t end) noexcept;

}  // namespace varena::detail::shared
