#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <span>

namespace varena::detail::os {

/// A file descriptor that is never 0, 1 or 2, and that knows its file. A program may close or
/// replace it unasked, and then it is neither used nor closed.
class Descriptor {
public:
    enum class InChild : bool { kept, closed };

    Descriptor() noexcept = default;

    /// `open` gives a descriptor that closes on exec, or -1. Then this holds nothing, and errno is
    /// as `open` left it.
    explicit Descriptor(const std::function<int()>& open, InChild in_child = InChild::kept);

    explicit operator bool() const noexcept { return record_ != nullptr; }

    /// The number, after a look at what it stands for now. Else -1, with which calls give EBADF.
    [[nodiscard]] int checked() const noexcept;

    /// For a call that changes nothing, and whose answer is not believed without `checked`.
    [[nodiscard]] int unchecked() const noexcept;

    [[nodiscard]] bool has_file_of(const Descriptor& other) const noexcept;

    /// Says where the file is mapped, for as long as this lives.
    void note_mapping(std::span<std::byte> mapping) const noexcept;

    /// The start of the mapping of this file that a pointer lies in, by whichever descriptor, or
    /// null.
    [[nodiscard]] std::byte* mapping_around(const void* pointer) const noexcept;

    /// Hold it while a child would inherit what it must not. Descriptors may come and go meanwhile.
    static std::mutex& no_fork() noexcept;

    struct Record;

private:
    struct Close {
        void operator()(Record* record) const noexcept;
    };
    std::unique_ptr<Record, Close> record_;
};

}  // namespace varena::detail::os
