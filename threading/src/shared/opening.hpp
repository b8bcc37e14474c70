#pragma once

#include <memory>
#include <string>

#include <varena/threading/shared_arena.hpp>

/// Creating, opening and removing an arena. A name is one from `shared_name` or `shared_path`.
namespace varena::detail::shared {

enum class Access : bool { read_only, read_write };

struct Opened {
    std::shared_ptr<Attachment> attachment;
    bool created;
};

Opened create_arena(const std::string& name, const SharedArenaOptions& options);
Opened create_anonymous_arena(const SharedArenaOptions& options);
Opened open_arena(const std::string& name, Access access);
Opened open_or_create_arena(const std::string& name, const SharedArenaOptions& options);
Opened open_arena(int fd);
bool remove_arena(const std::string& name);

}  // namespace varena::detail::shared
