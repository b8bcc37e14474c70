#include <cerrno>
#include <system_error>

#include <sys/eventfd.h>

#include <varena/core/detail/cancellation.hpp>
#include <varena/vm/detail/event_flag.hpp>

namespace varena::detail::os {

EventFlag::EventFlag()
    : descriptor_([] { return eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK); },
                  Descriptor::InChild::closed) {
    if (!descriptor_)
        throw std::system_error(errno, std::generic_category(), "varena: cannot make an eventfd");
}

void EventFlag::set() const noexcept {
    const NoCancellation uncancelled;
    eventfd_write(fd(), 1);
}

void EventFlag::clear() const noexcept {
    const NoCancellation uncancelled;
    eventfd_t count = 0;
    eventfd_read(fd(), &count);
}

}  // namespace varena::detail::os
