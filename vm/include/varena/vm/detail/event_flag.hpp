#pragma once

#include <varena/vm/detail/descriptor.hpp>

namespace varena::detail::os {

/// A descriptor that is readable while it is set. A forked child finds it closed.
class EventFlag {
public:
    /// Throws `std::system_error`.
    EventFlag();

    /// -1 once the program has closed it.
    [[nodiscard]] int fd() const noexcept { return descriptor_.checked(); }

    void set() const noexcept;
    void clear() const noexcept;

private:
    Descriptor descriptor_;
};

}  // namespace varena::detail::os
