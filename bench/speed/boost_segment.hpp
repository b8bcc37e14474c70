#pragma once

#include <string>

#include <boost/interprocess/managed_shared_memory.hpp>
#include <unistd.h>

#include <varena/core/literals.hpp>

namespace varena::bench {

namespace ipc = boost::interprocess;

/// Forked children inherit the mapping, so the name can go at once.
class BoostSegment {
public:
    explicit BoostSegment(std::size_t size = 32_MiB)
        : segment_{ipc::create_only, name_.c_str(), size} {
        ipc::shared_memory_object::remove(name_.c_str());
    }
    void* allocate(std::size_t size) { return segment_.allocate(size); }
    void deallocate(void* block, std::size_t /*size*/) { segment_.deallocate(block); }
    ipc::managed_shared_memory* operator->() { return &segment_; }

private:
    std::string name_ = "varena-bench-" + std::to_string(getpid());
    ipc::managed_shared_memory segment_;
};

}  // namespace varena::bench
