#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include <varena/vm/detail/shared_file.hpp>

/// The names of shared memory. Failures are `std::system_error`, unless a call says more.
namespace varena::detail::os {

/// The name without its leading slash. Throws `std::invalid_argument` if it cannot be one.
std::string shared_name(std::string_view name);

/// The absolute path, which serves as a name. Throws `std::invalid_argument` if it cannot be that
/// of a file, and says so if its directory is not on a tmpfs.
std::string shared_path(const std::filesystem::path& path);

/// Where the file with that name is.
std::string path_of(const std::string& name);

/// The names of all shared memory that is a regular file, sorted.
std::vector<std::string> shared_names();

/// For a file that came as a descriptor. Empty if it has none that this process can see.
std::string find_name(const SharedFile& file);

/// False if the name is taken.
[[nodiscard]] bool try_link(const SharedFile& file, const std::string& name);

/// Removes the name if it still stands for this file. Callers exclude each other by byte 0, and
/// fail with EBUSY after five seconds behind one that is stopped.
void unlink(const SharedFile& file, const std::string& name);

}  // namespace varena::detail::os
