#pragma once

#include "shared/keeping/keeper.hpp"

namespace varena::detail::shared {

/// A queue's message, lent to views that may outlive its end.
///
/// | A loan to | Shows | If views are left when it is done | When it goes back |
/// |---|---|---|---|
/// | read, of up to 32 KiB | a private copy | | |
/// | read | a pane of the window | the block becomes a `Kept` | the pane is frozen |
/// | keep | the block itself | the block becomes a `Kept` | that waits for the last view |
///
/// If the system has no memory to freeze a pane, the message also stays held until the last view.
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
    friend Keeper;

    // These need the keepers' mutex, and make the views independent of the queue.
    [[nodiscard]] bool try_take() noexcept;
    [[nodiscard]] bool try_freeze() noexcept;

    /// A job may go to another worker at any time, so no hold could keep it for a forked child.
    [[nodiscard]] bool before_fork() noexcept { return pane_ ? try_freeze() : try_take(); }

    Kept taken_;
    Message message_;
    End end_ = &Message::fail;
    std::span<std::byte> bytes_;
    std::vector<std::byte> copy_;
    std::optional<Window::Pane> pane_;
    bool is_copy_ = false;
};

}  // namespace varena::detail::shared
