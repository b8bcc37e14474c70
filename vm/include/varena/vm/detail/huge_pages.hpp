#pragma once

#include <cstddef>

#include <varena/core/literals.hpp>
#include <varena/vm/detail/os_memory.hpp>

/// When an arena goes on in huge pages by itself: the `huge_after` of its options.
namespace varena::detail {

/// A block up to this size is written where it is allocated, so a run of them leaves few pages
/// untouched. A larger one may be sparse.
inline constexpr std::size_t max_dense_block = 16_KiB;

/// The only size of huge page that is used unasked. With larger base pages they have 32 MiB or
/// more, which is too much to spend on a guess.
inline constexpr std::size_t modest_huge_page = 2_MiB;

inline bool has_modest_huge_pages() noexcept { return os::huge_page_size() == modest_huge_page; }

}  // namespace varena::detail
