#pragma once

#include "shared/channels/contents.hpp"
#include "shared/channels/waiting.hpp"

namespace varena::detail::shared {

struct OpenedChannel {
    Region region;  ///< Its root is the channel's block.
    ChannelGeometry geometry;
    std::string label;  ///< What messages call it, as in `the queue "jobs" in "arena"`.
};

enum class Stage : unsigned char {
    open,
    draining,                 ///< It is closed, and has messages to deliver.
    finished_but_for_failed,  ///< It is closed, and has only messages that are set aside.
    finished,
};

inline bool is_finished(Stage stage) noexcept { return stage >= Stage::finished_but_for_failed; }

/// One use of a queue or a topic by one opening: all that the two have in common.
///
/// A send claims a slot, puts the content in, and enters the slot into the ring. The sender counts
/// as busy throughout, and looks at `closed` only after its claim. So whoever closes the channel
/// and then finds no sender knows that no message can come. Any thread may call.
class Channel : public Recoverable {
public:
    Channel(OpenedChannel opened, const char* who);
    Channel(const Channel&) = delete;
    Channel& operator=(const Channel&) = delete;

    /// Comes first, once the derived class is whole.
    void begin_use();

    bool send(Parcel parcel, const Timeout& timeout);
    void close();

    /// Makes this process a user. Throws if a forked child cannot become one, or if the channel has
    /// been found damaged.
    void join() {
        if (enrolled_in_.load() != attachment_->session()) [[unlikely]]
            enrol();
        expect_sound();
    }

    /// Joins, and about once in a tick looks for dead users, which throws if the descriptor is
    /// gone. Returns the time.
    Moment begin_call() {
        join();
        const Moment now = os::now();
        if (users_.is_due(now)) [[unlikely]]
            recover_from_deaths();
        return now;
    }

    // The rest needs `join` or `begin_call` first.

    [[nodiscard]] Owner owner() const noexcept { return users_.owner(); }
    [[nodiscard]] bool is_closed() const noexcept { return view_.counters->closed.load() != 0; }

    /// Whether it is closed. Throws if it was finished before this use began.
    [[nodiscard]] bool refuses_sends() const;

    [[nodiscard]] bool is_damaged() const noexcept { return damaged_.load(); }
    void expect_sound() const {
        if (is_damaged()) [[unlikely]]
            fail(SharedError::damaged, "is damaged; `varena check` tells where");
    }

    [[nodiscard]] virtual Stage stage() noexcept = 0;

    /// Whether it has a block or a region that another thread may free by ending a message.
    [[nodiscard]] virtual bool may_free_bytes() noexcept = 0;

    /// In a topic that drops, drops the oldest messages until `suffices()`. Returns whether it
    /// does.
    virtual bool drop_until(const std::function<bool()>& /*suffices*/) { return false; }

    void recover_from_deaths() noexcept final;
    [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const;

    [[nodiscard]] Attachment& attachment() const noexcept { return *attachment_; }
    [[nodiscard]] SharedArena arena() const;
    [[nodiscard]] const ChannelView<Word>& view() const noexcept { return view_; }
    [[nodiscard]] const Slots<Word>& slots() const noexcept { return slots_; }
    [[nodiscard]] const Contents& contents() const noexcept { return contents_; }
    [[nodiscard]] const Users& users() const noexcept { return users_; }
    [[nodiscard]] ChannelHeader& header() const noexcept { return *header_; }
    [[nodiscard]] Waiting& for_messages() noexcept { return for_messages_; }
    [[nodiscard]] Waiting& for_room() noexcept { return for_room_; }

    [[nodiscard]] const char* who() const noexcept { return who_; }
    [[nodiscard]] const std::string& label() const noexcept { return label_; }
    [[nodiscard]] std::string_view type() const noexcept { return type_; }

    /// Throws a `std::system_error` with the label and then `fact`.
    [[noreturn]] void fail(SharedError error, const std::string& fact) const;

    void wake_all() const noexcept;

    /// Frees a slot that the caller owns, and wakes those who wait for that.
    void free_slot(std::size_t slot, Claim claim = Claim::sure) noexcept;

protected:
    ~Channel();

    /// Nothing if there is no room.
    virtual std::optional<std::size_t> try_claim() = 0;

    /// False if another sender has taken the room meanwhile.
    virtual bool try_enter(std::size_t slot) noexcept = 0;

    /// False if something is left for a later call.
    virtual bool recover(Deaths& deaths) noexcept = 0;

    /// Whether any slot is such. The search goes round from `last`, where it ended before.
    template <std::predicate<const SlotOf<Word>&> Such>
    bool any_slot(std::atomic<std::size_t>& last, Such such) const noexcept {
        // Relaxed: any place will do to start from.
        std::size_t slot = last.load(std::memory_order_relaxed);
        for (std::size_t left = slots_.size(); left != 0; --left) {
            if (such(slots_[slot])) {
                if (left != slots_.size()) last.store(slot, std::memory_order_relaxed);
                return true;
            }
            slot = slot + 1 != slots_.size() ? slot + 1 : 0;
        }
        return false;
    }

private:
    void enrol();
    bool try_deliver(Parcel& parcel);

    Region region_;
    Attachment* attachment_;
    const char* who_;
    std::string label_;
    std::string_view type_;
    bool opened_finished_ = false;
    std::atomic<bool> damaged_{false};
    ChannelHeader* header_;
    ChannelView<Word> view_;
    Slots<Word> slots_;
    Contents contents_;
    Users users_;
    Waiting for_messages_;
    Waiting for_room_;
    std::atomic<std::uint64_t> enrolled_in_{~std::uint64_t{0}};  // A session.
};

}  // namespace varena::detail::shared
