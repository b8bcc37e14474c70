#pragma once

#include "shared/keeping/keeper.hpp"

namespace varena::detail::shared {

/// A queue's message, lent to views that may outlive its end.
///
/// | The bytes lie | If views are left when it is done | If they are left when it goes back |
/// |---|---|---|
/// | in a private copy | nothing is needed | nothing is needed |
/// | in the window | the keeper takes the block | the pages are frozen |
/// | in place | the keeper takes the block | it goes back with the last view |
///
/// Where the system has no memory for one of those steps, the end also waits for the last view.
class Loan {
public:
    enum class Purpose : unsigned char {
        read,  ///< The message may go back, so it must stay as it is.
        keep,  ///< The bytes are writable once the message is done.
    };

    /// The message fails if this ends without `end`.
    Loan(std::shared_ptr<Keeper> keeper, Message message, Purpose purpose);
    Loan(const Loan&) = delete;
    Loan& operator=(const Loan&) = delete;
    ~Loan();

    [[nodiscard]] std::span<std::byte> bytes() const noexcept { return bytes_; }

    /// One of `Message::done`, `retry`, `fail` and `set_aside`.
    using End = void (Message::*)() noexcept;

    /// Any other owner of `loan` counts as a view.
    static void end(std::shared_ptr<Loan> loan, End how) noexcept;

private:
    [[nodiscard]] bool try_take() noexcept;

    Kept taken_;
    Message message_;
    End end_ = &Message::fail;
    std::span<std::byte> bytes_;
    std::vector<std::byte> copy_;
    std::optional<Window::Pane> pane_;
    bool is_copy_ = false;
};

}  // namespace varena::detail::shared
