#include "shared/keeping/loan.hpp"

#include <varena/threading/detail/shared/stored_array.hpp>

#include "shared/channels/contents.hpp"

namespace varena::detail::shared {

Loan::Loan(std::shared_ptr<Keeper> keeper, Message message, Purpose purpose)
    : taken_(std::move(keeper)), message_(std::move(message)) {
    Undo count_failure{[this] { message_.fail(); }};
    const std::span<const std::byte> sent = bytes_in(message_);
    // Small blocks share their pages with others, and so cannot be frozen. A message that lies in
    // its slot has no block to take. Nor has one that is a region, whose `bytes()` are empty.
    is_copy_ =
        message_.bytes().size() <= (purpose == Purpose::read ? max_small : Contents::most_in_slot);
    if (is_copy_) {
        copy_.assign(sent.begin(), sent.end());
        bytes_ = copy_;
    } else {
        Keeper& own = *taken_.keeper_;
        const std::lock_guard guard{Keeper::mutex()};
        own.region();
        if (purpose == Purpose::read) pane_.emplace(own.window(), sent);
        bytes_ = {pane_ ? pane_->data() : const_cast<std::byte*>(sent.data()), sent.size()};
        own.lent_.insert(this);
    }
    count_failure.dismiss();
}

Loan::~Loan() {
    if (!is_copy_) {
        const std::lock_guard guard{Keeper::mutex()};
        taken_.keeper_->lent_.erase(this);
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
    own.lent_.erase(this);
    return true;
}

bool Loan::try_freeze() noexcept {
    if (!pane_ || !pane_->try_freeze()) return false;
    taken_.keeper_->lent_.erase(this);
    return true;
}

void Loan::end(std::shared_ptr<Loan> loan, End how) noexcept {
    loan->end_ = how;
    if (loan.use_count() == 1) return loan.reset();  // The destructor ends it.
    if (!loan->is_copy_) {
        const std::lock_guard guard{Keeper::mutex()};
        if (loan->taken_.keeper_->lent_.contains(loan.get()) &&
            !(how == &Message::done && loan->try_take()) && !loan->try_freeze())
            return;
    }
    (loan->message_.*how)();
}

}  // namespace varena::detail::shared
