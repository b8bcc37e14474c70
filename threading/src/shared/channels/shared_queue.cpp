#include <varena/threading/shared_queue.hpp>
#include <varena/vm/detail/os_process.hpp>

#include "shared/channels/channel.hpp"
#include "shared/channels/message_source.hpp"
#include "shared/channels/queue_protocol.hpp"

namespace varena {

using namespace detail::shared;

namespace {

class Queue final : public Channel, public MessageSource {
public:
    explicit Queue(OpenedChannel opened) : Channel(std::move(opened), SharedQueue::name) {}

    std::optional<std::size_t> receive(Timeout timeout) {
        std::optional<std::size_t> slot;
        const bool waits = timeout.length().count() != 0;
        for_messages().until(timeout, [&] {
            slot = try_take(begin_call());
            return slot || (waits && is_closed() && (is_finished() || this_thread_holds_one()));
        });
        return slot;
    }

    bool is_finished() noexcept {
        Word& closed = view().counters->closed;
        if (closed != 1) return closed == 2;
        // Once closed, a free slot stays free, but for a sender that is about to give it up.
        std::size_t slot = first_in_use_;
        while (slot != slots().size() && slots().state(slot).phase() == SlotState::free) ++slot;
        first_in_use_ = slot;
        if (slot == slots().size()) closed = 2;
        return slot == slots().size();
    }

    [[nodiscard]] std::size_t waiting() const noexcept { return protocol_.waiting(); }

    [[nodiscard]] std::uint64_t session() const noexcept override { return attachment().session(); }

    [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const override {
        return Channel::region_in(slot);
    }

    void finish(std::size_t slot) noexcept override {
        race_detector::going_out(attachment().image());
        slots()[slot].thread.store(0, released);
        free_slot(slot);
    }

    void retry(std::size_t slot, std::size_t /*attempts*/) noexcept override {
        race_detector::going_out(attachment().image());
        slots()[slot].thread.store(0, released);
        try_enter(slot);
    }

private:
    // While there is room, looking for the dead is left to the receivers.
    std::optional<std::size_t> try_claim() override {
        if (const std::optional<std::size_t> slot = slots().try_claim(owner())) [[likely]]
            return slot;
        begin_call();
        return try_claim_thoroughly();
    }

    bool try_enter(std::size_t slot) noexcept override {
        protocol_.enter(slot, owner());
        for_messages().bell().ring_for_one();
        return true;
    }

    void recover(Deaths& deaths) noexcept override {
        protocol_.recover(owner(), contents(), [&](Owner each) { return deaths.is_gone(each); });
    }

    std::optional<std::size_t> try_take(Owner self) noexcept {
        // Relaxed: any place will do to start from.
        std::size_t search_from = search_from_.load(std::memory_order_relaxed);
        const std::optional<std::size_t> slot = protocol_.try_take(self, search_from);
        if (!slot) return std::nullopt;
        slots()[*slot].thread.store(detail::os::thread_token(), released);
        if (slots()[*slot].attempts > 1) [[unlikely]] {
            search_from_.store(search_from, std::memory_order_relaxed);
            ++header().redeliveries;
        }
        return slot;
    }

    [[nodiscard]] bool this_thread_holds_one() const noexcept {
        const std::uint64_t thread = detail::os::thread_token();
        for (std::size_t slot = first_in_use_; slot < slots().size(); ++slot) {
            if (slots()[slot].thread == thread) return true;
        }
        return false;
    }

    QueueProtocol<Word> protocol_{view()};
    std::atomic<std::size_t> search_from_{0};
    std::atomic<std::size_t> first_in_use_{0};
};

Queue& queue_in(const std::shared_ptr<Channel>& channel) noexcept {
    return static_cast<Queue&>(*channel);
}

}  // namespace

SharedQueue SharedQueue::open(const SharedArena& arena, std::string_view queue_name) {
    return SharedQueue{make_channel<Queue>(open_channel(arena, queue_name, ChannelFamily::queue))};
}

SharedQueue SharedQueue::open_or_create(const SharedArena& arena, std::string_view queue_name,
                                        const Options& options) {
    check_channel_option(name, "capacity", options.capacity, most_messages);
    return SharedQueue{make_channel<Queue>(
        open_or_create_channel(arena, queue_name, ChannelKind::queue, options.capacity, 0))};
}

std::optional<Message> SharedQueue::receive(Timeout timeout) {
    Queue& queue = queue_in(channel());
    const std::optional<std::size_t> slot = queue.receive(timeout);
    if (!slot) return std::nullopt;
    return MessageSource::message({channel(), &queue}, queue.contents().read(*slot), *slot,
                                  queue.slots()[*slot].attempts);
}

std::optional<Message> SharedQueue::try_receive() { return receive(std::chrono::seconds{0}); }

bool SharedQueue::finished() const {
    channel()->begin_call();
    return queue_in(channel()).is_finished();
}

std::size_t SharedQueue::size() const {
    channel()->begin_call();
    return queue_in(channel()).waiting();
}

}  // namespace varena
