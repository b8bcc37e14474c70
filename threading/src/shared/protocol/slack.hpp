#pragma once

#include "shared/format/image.hpp"

/// A slab with few free blocks is slow to allocate from, so a size class may have an eighth more
/// slabs than its live blocks need. All processes draw on one allowance for those.
namespace varena::detail::shared {

/// False if the allowance is used up.
bool try_draw_spare_slab(const Image& image, std::size_t size_class) noexcept;

/// Sets the allowance, from a sample of the slabs that nobody owns.
void allow_spare_slabs(const Image& image, std::size_t size_class) noexcept;

}  // namespace varena::detail::shared
