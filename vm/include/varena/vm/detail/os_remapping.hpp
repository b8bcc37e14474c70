#pragma once

#include <cstddef>
#include <span>

#include <varena/vm/detail/shared_file.hpp>

/// Changes what a range of whole pages shows, while its addresses stay. Both leave `errno`.
namespace varena::detail::os {

/// Makes the range show a shared file from `offset` on.
[[nodiscard]] bool map_over(std::span<std::byte> range, const SharedFile& file, std::size_t offset,
                            bool writable) noexcept;

/// Replaces the pages with a private, read-only copy. Other threads may go on reading meanwhile.
[[nodiscard]] bool make_private_copy(std::span<std::byte> range) noexcept;

}  // namespace varena::detail::os
