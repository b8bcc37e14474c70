#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <utility>

#include <varena/vm/detail/descriptor.hpp>

namespace varena::detail::os {

/// An open file of shared memory. Failures are `std::system_error`, unless a call says more. A name
/// is one from `shared_names.hpp`.
class SharedFile {
public:
    /// Why a call is refused once the file is no longer intact.
    static constexpr const char* lost =
        "its descriptor was closed or replaced behind varena's back";

    SharedFile() noexcept = default;

    /// A sparse file that no other process can see until `try_link(name)`.
    static SharedFile create_unlinked(const std::string& name, std::size_t size, unsigned mode);
    static SharedFile create_anonymous(std::size_t size, unsigned mode);

    /// Nothing if there is no such name.
    static std::optional<SharedFile> try_open(const std::string& name, bool writable);
    static SharedFile open(const std::string& name, bool writable);
    static SharedFile duplicate(int fd);

    /// An opening that shares no locks, and that a forked child closes. On failure see errno.
    [[nodiscard]] Descriptor try_reopen() const;
    [[nodiscard]] std::string path_in_proc() const;

    /// Backs a range, so that touching it cannot raise SIGBUS. A refusal records its reason, and
    /// may leave a part of the range backed.
    [[nodiscard]] bool allocate(std::size_t offset, std::size_t size) const noexcept;

    /// Throws if that call cannot work here. It backs the first page.
    void expect_allocation() const;

    /// Whether the file system has that much free. A refusal records its reason.
    [[nodiscard]] bool has_room(std::size_t size) const noexcept;

    /// False if the pages stay.
    bool punch(std::size_t offset,
               std::size_t size) const noexcept;  // NOLINT(modernize-use-nodiscard)

    /// Reads without backing any hole. Returns the number of bytes read.
    [[nodiscard]] std::size_t read(std::span<std::byte> into, std::size_t offset = 0) const;

    [[nodiscard]] std::size_t size() const noexcept;
    [[nodiscard]] std::size_t allocated() const noexcept;
    [[nodiscard]] unsigned mode() const noexcept;

    /// -1 if the descriptor was closed or replaced, after which the file is not intact.
    [[nodiscard]] int fd() const noexcept { return descriptor_.checked(); }
    [[nodiscard]] const Descriptor& descriptor() const noexcept { return descriptor_; }
    [[nodiscard]] bool is_intact() const noexcept { return fd() >= 0; }
    void expect_intact() const;

    /// What messages call the file, as it is and made safe to print.
    [[nodiscard]] const std::string& raw_label() const noexcept { return label_; }
    [[nodiscard]] std::string label() const;

    /// Throws the `std::system_error` for an errno value: "varena: cannot `action` `label`". If the
    /// descriptor is gone, it says that instead.
    [[noreturn]] void fail(const char* action, int error) const;

    /// The same, and it names the feature if the error is one by which a kernel or a sandbox
    /// declines it.
    [[noreturn]] void fail_for_lack_of(const char* feature, const char* action, int error) const;

private:
    explicit SharedFile(std::string label) noexcept : label_(std::move(label)) {}
    void prepare(std::size_t size, unsigned mode) const;
    [[noreturn]] void raise(const char* action, int error, const std::string& cause) const;

    Descriptor descriptor_;
    std::string label_;
};

}  // namespace varena::detail::os
