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
class Channel : public Recoverable {
public:
    Channel(OpenedChannel opened, const char* who);
    Channel(const Channel&) = delete;
    Channel& operator=(const Channel&) = delete;

    /// Comes first, once the derived class is whole.
    void begin_use();

    bool send(Parcel parcel, Timeout timeout);
    bool send(const void* block, std::size_t size, Timeout timeout);
    bool send(const Region& region, Root root, Timeout timeout);
    bool send_copy(std::span<const std::byte> bytes, Timeout timeout);
    void close();

    /// Makes this process a user, and throws if a forked child cannot become one.
    void join() {
        if (enrolled_in_.load() != attachment_->session()) [[unlikely]]
            enrol();
    }

    /// The same, and now and then it looks for dead users. That throws if the descriptor is gone.
    Owner begin_call() {
        join();
        if (users_.is_due()) [[unlikely]]
            recover_from_deaths();
        return owner();
    }

    // The rest is for after one of those.

    [[nodiscard]] Owner owner() const noexcept { return owner_.load(); }
    [[nodiscard]] bool is_closed() const noexcept { return view_.counters->closed.load() != 0; }
    [[nodiscard]] virtual Stage stage() noexcept = 0;
    void recover_from_deaths() noexcept final;
    [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const;

    [[nodiscard]] Attachment& attachment() const noexcept { return *attachment_; }
    [[nodiscard]] const ChannelView<Word>& view() const noexcept { return view_; }
    [[nodiscard]] const Slots<Word>& slots() const noexcept { return slots_; }
    [[nodiscard]] const Contents& contents() const noexcept { return contents_; }
    [[nodiscard]] ChannelHeader& header() const noexcept { return *header_; }
    [[nodiscard]] Waiting& for_messages() noexcept { return for_messages_; }
    [[nodiscard]] Waiting& for_room() noexcept { return for_room_; }

    [[nodiscard]] const std::string& label() const noexcept { return label_; }

    /// Throws a `std::system_error` with the label and then `fact`.
    [[noreturn]] void fail(SharedError error, const std::string& fact) const;

    void wake_all() const noexcept;

    /// Frees a slot that the caller owns, and wakes those who wait for that.
    void free_slot(std::size_t slot, Claim claim = Claim::sure) noexcept;

protected:
    ~Channel();

    /// Nothing if there is no room.
    virtual std::optional<std::size_t> try_claim() = 0;

    /// Now and then this also finds a free slot that no hint leads to.
    std::optional<std::size_t> try_claim_thoroughly() noexcept;

    /// False if another sender has taken the room meanwhile.
    virtual bool try_enter(std::size_t slot) noexcept = 0;

    virtual void recover(Deaths& deaths) noexcept = 0;

private:
    void enrol();
    [[nodiscard]] bool refuses_sends() const;
    bool try_deliver_in(std::size_t slot, Parcel& parcel);
    RegionId staging_region();

    Region region_;
    Attachment* attachment_;
    const char* who_;
    std::string label_;
    bool opened_finished_ = false;
    ChannelHeader* header_;
    ChannelView<Word> view_;
    Slots<Word> slots_;
    Contents contents_;
    Users users_;
    Waiting for_messages_;
    Waiting for_room_;
    std::atomic<Owner> owner_{Owner::nobody};
    std::atomic<std::uint64_t> enrolled_in_{~std::uint64_t{0}};  // A session.
    std::atomic<Moment> next_restoring_{0};

    // A copy is made in a region of this process's own, and so goes if that dies before it is sent.
    ForkSafeMutex staging_mutex_;
    RegionId staging_;
    std::atomic<std::uint64_t> staging_in_{~std::uint64_t{0}};
};

}  // namespace varena::detail::shared
