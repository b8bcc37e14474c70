#pragma once

#include <unordered_map>

#include <varena/core/page_allocator.hpp>

namespace varena {

struct PageAllocator::Observer {
    Options options;
    std::unordered_map<const void*, LiveBlock> tracked;

    static void notify(const std::function<void(const PageEvent&)>& callback,
                       const PageEvent& event) noexcept {
        if (callback) callback(event);
    }
};

}  // namespace varena
