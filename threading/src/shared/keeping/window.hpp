#pragma once

#include <map>
#include <memory>

#include "shared/format/image.hpp"

namespace varena::detail::shared {

/// A second, read-only mapping of an arena's blocks, through which a process reads large jobs.
///
/// A job that goes back to its queue may still have readers here. Its pages are then *frozen*:
/// replaced with a private copy at the same addresses. That needs no room in the arena and no
/// change to the queue. It cannot be done in the process's main mapping, which must go on showing
/// the arena. One thread at a time may call.
class Window {
public:
    /// Shows `size` bytes from a position in the arena's blocks. Throws `OutOfMemory` or
    /// `std::system_error`.
    Window(const Image& image, std::size_t position, std::size_t size);

    /// The pages that one block has in a window. They show the arena again when this ends.
    class Pane {
    public:
        /// For a block that starts a chunk. If a frozen pane of `usual` is in its way, it gets a
        /// window of its own.
        Pane(Window& usual, std::span<const std::byte> block);
        Pane(const Pane&) = delete;
        Pane& operator=(const Pane&) = delete;
        ~Pane();

        [[nodiscard]] std::byte* data() const noexcept { return pages_.data(); }

        /// False if the system has no memory for the copy. Not for one that is frozen.
        bool try_freeze() noexcept;

    private:
        std::unique_ptr<Window> own_;
        Window* window_;
        std::size_t position_;
        std::span<std::byte> pages_;
        bool frozen_ = false;
    };

private:
    struct Unmap {
        std::size_t size;
        void operator()(std::byte* begin) const noexcept;
    };

    [[nodiscard]] bool has_frozen_pages(std::size_t position, std::size_t size) const noexcept;
    [[nodiscard]] bool try_show(std::size_t position, std::size_t size) const noexcept;

    const Image* image_;
    std::size_t position_;
    std::unique_ptr<std::byte, Unmap> mapping_;
    std::map<std::size_t, std::size_t> frozen_;  // The start of each frozen pane, by its end.
};

}  // namespace varena::detail::shared
