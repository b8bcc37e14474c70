#include "shared/keeping/window.hpp"

#include <cerrno>

#include <varena/threading/shared_arena.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/detail/os_remapping.hpp>

namespace varena::detail::shared {

Window::Window(const Image& image, std::size_t position, std::size_t size)
    : image_(&image),
      position_(position),
      mapping_(os::reserve(size, os::page_size(), os::PageKind::small), Unmap{size}) {
    if (mapping_ == nullptr) raise_refusal(SharedArena::name, size, 1);
    if (!try_show(position, size)) image.file().fail("map", errno);
}

void Window::Unmap::operator()(std::byte* begin) const noexcept { os::unmap(begin, size); }

bool Window::has_frozen_pages(std::size_t position, std::size_t size) const noexcept {
    const auto next = frozen_.upper_bound(position);
    return next != frozen_.end() && next->second < position + size;
}

bool Window::try_show(std::size_t position, std::size_t size) const noexcept {
    return os::map_over({mapping_.get() + (position - position_), size}, image_->file(),
                        image_->geometry().data + position, false);
}

Window::Pane::Pane(Window& usual, std::span<const std::byte> block)
    : window_(&usual), position_(usual.image_->position_of(block.data())) {
    const std::size_t size = align_up(block.size(), os::page_size());
    if (usual.has_frozen_pages(position_, size)) {
        own_ = std::make_unique<Window>(*usual.image_, position_, size);
        window_ = own_.get();
    }
    pages_ = {window_->mapping_.get() + (position_ - window_->position_), size};
}

Window::Pane::~Pane() {
    if (frozen_ && own_ == nullptr && window_->try_show(position_, pages_.size()))
        window_->frozen_.erase(position_ + pages_.size());
}

bool Window::Pane::try_freeze() noexcept {
    const auto entry = window_->frozen_.emplace(position_ + pages_.size(), position_).first;
    frozen_ = os::make_private_copy(pages_);
    if (!frozen_) window_->frozen_.erase(entry);
    return frozen_;
}

}  // namespace varena::detail::shared
