#pragma once

#include "shared/channels/contents.hpp"
#include "shared/channels/opening.hpp"
#include "shared/channels/waiting.hpp"

namespace varena::detail::shared {

/// One use of a queue or a topic by one opening: all that the two have in common.
class Channel : public Recoverable {
public:
    Channel(OpenedChannel opened, const char* who);
    Channel(const Channel&) = delete;
    Channel& operator=(const Channel&) = delete;

    bool send(Parcel parcel, Timeout timeout);
    bool send(const void* block, std::size_t size, Timeout timeout);
    bool send(const Region& region, const void* root, Timeout timeout);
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
    void recover_from_deaths() noexcept final;
    [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const;

    [[nodiscard]] Attachment& attachment() const noexcept { return *attachment_; }
    [[nodiscard]] const ChannelView<Word>& view() const noexcept { return view_; }
    [[nodiscard]] const Slots<Word>& slots() const noexcept { return slots_; }
    [[nodiscard]] const Contents& contents() const noexcept { return contents_; }
    [[nodiscard]] ChannelHeader& header() const noexcept { return *header_; }
    [[nodiscard]] Waiting& for_messages() noexcept { return for_messages_; }
    [[nodiscard]] Waiting& for_room() noexcept { return for_room_; }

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
    bool try_deliver_in(std::size_t slot, Parcel& parcel);
    RegionId staging_region();

    Region region_;
    Attachment* attachment_;
    const char* who_;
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

template <std::derived_from<Channel> Kind>
std::shared_ptr<Channel> make_channel(OpenedChannel opened) {
    auto channel = std::make_shared<Kind>(std::move(opened));
    channel->join();
    channel->attachment().add_recoverable(channel);
    return channel;
}

/// Throws `std::invalid_argument` unless the option is from 1 to `most`.
void check_channel_option(const char* who, const char* option, std::size_t value, std::size_t most);

}  // namespace varena::detail::shared
