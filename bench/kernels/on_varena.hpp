#pragma once

#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/scratch_containers.hpp>
#include <varena/threading/scratch_promise.hpp>

#include "memories.hpp"

namespace varena::kernels {

enum class Destructors : bool { skipped, run };

/// An arena that destroys its objects by itself, or never does.
template <Allocator Arena, Destructors Kind>
struct ArenaScope : Arena {
    Arena& in() { return *this; }

    template <class T, class... Args>
    T* make(Args&&... args) {
        if constexpr (Kind == Destructors::run) {
            return Arena::template make<T>(std::forward<Args>(args)...);
        } else {
            return Arena::template make_without_destructor<T>(std::forward<Args>(args)...);
        }
    }
};

template <Destructors Kind>
struct OnFrames {
    using Allocator = StdAllocator<void, FrameArenas>;
    using String = std::basic_string<char, std::char_traits<char>, StdAllocator<char, FrameArenas>>;
    template <class T>
    using Vector = varena::Vector<T, FrameArenas>;

    using Scope = ArenaScope<FrameArenas, Kind>;
    struct Batch : Scope {
        Scope& local() { return *this; }
        void release() { this->next_frame(); }
    };

    static constexpr bool drops = false;
};

template <Destructors Kind>
struct OnScratch {
    using Allocator = ScratchAllocator<void>;
    using String = ScratchString;
    template <class T>
    using Vector = ScratchVector<T>;
    template <class Key>
    using Set = ScratchSet<Key>;
    template <class Key, class Value>
    using Map = ScratchMap<Key, Value>;
    template <class Key>
    using HashSet = ScratchUnorderedSet<Key>;
    template <class Key, class Value>
    using HashMap = ScratchUnorderedMap<Key, Value>;

    using Scope = ArenaScope<Scratch, Kind>;
    using Promise = ScratchPromise;

    static constexpr bool drops = false;
    using BatchMemory = OnFrames<Kind>;
};

}  // namespace varena::kernels
