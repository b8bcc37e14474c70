#pragma once

#include <varena/threading/shared_arena.hpp>
#include <varena/vm/detail/shared_file.hpp>

#include "shared/format/layout.hpp"

/// Making and validating an arena's header.
namespace varena::detail::shared {

/// Throws `std::invalid_argument` for bad options.
Identity make_identity(const SharedArenaOptions& options);

/// It does not depend on the format, so that an upgrade has only one field to write.
std::uint64_t checksum_of(Identity identity) noexcept;

/// Throws `SharedError::foreign` unless the file starts as an arena does.
void expect_arena(const os::SharedFile& file);

/// Reads the header without mapping the file. Throws a `SharedError` that says what is wrong.
Identity read_identity(const os::SharedFile& file);

}  // namespace varena::detail::shared
