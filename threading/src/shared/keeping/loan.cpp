#include "shared/keeping/loan.hpp"

#include <varena/threading/detail/shared/stored_array.hpp>

#include "shared/channels/contents.hpp"

namespace varena::detail::shared {

Loan::Loan(std::shared_ptr<Keeper> keeper, Message message, Purpose purpose)
    : taken_(std::move(keeper)), message_(std::move(message)) {
    const std::span<const std::byte> sent = bytes_in(message_);
    bytes_ = {const_cast<std::byte*>(sent.data()), sent.size()};
    // Small blocks share their pages with others, and so cannot be frozen. A region and the bytes
    // in a slot cannot be taken.
    is_copy_ =
        message_.bytes().size() <= (purpose == Purpose::read ? max_small : Contents::most_in_slot);
    if (is_copy_) {
        copy_.assign(sent.begin(), sent.end());
        bytes_ = copy_;
        return;
    }
    Keeper& own = *taken_.keeper_;
    const std::lock_guard guard{Keeper::mutex()};
    own.region();
    if (purpose == Purpose::keep) return;
    own.lent_.insert(&pane_.emplace(own.window(), sent));
    bytes_ = {pane_->data(), sent.size()};
}

Loan::~Loan() {
    if (pane_) {
        const std::lock_guard guard{Keeper::mutex()};
        taken_.keeper_->lent_.erase(&*pane_);
        pane_.reset();
    }
    (message_.*end_)();
}

bool Loan::try_take() noexcept {
    Keeper& own = *taken_.keeper_;
    try {
        own.keep(taken_, own.region_, message_.take(own.region_));
    } catch (const std::exception&) {
        return false;  // A forked child has inherited the message.
    }
    if (pane_) own.lent_.erase(&*pane_);
    return true;
}

void Loan::end(std::shared_ptr<Loan> loan, End how) noexcept {
    loan->end_ = how;
    if (loan.use_count() == 1) return;
    if (!loan->is_copy_) {
        const std::lock_guard guard{Keeper::mutex()};
        std::optional<Window::Pane>& pane = loan->pane_;
        if (how == &Message::done && !(pane && pane->is_frozen()) && loan->try_take()) return;
        if (!pane || !pane->try_freeze()) return;
        loan->taken_.keeper_->lent_.erase(&*pane);
    }
    (loan->message_.*how)();
}

}  // namespace varena::detail::shared
