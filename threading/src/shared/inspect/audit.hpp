#pragma once

#include <varena/threading/shared_arena.hpp>

#include "shared/format/image.hpp"

namespace varena::detail::shared {

/// Checks the rules that hold after every single write. It only reads.
CheckReport audit(const Image& image);

}  // namespace varena::detail::shared
