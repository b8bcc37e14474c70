#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include <varena/threading/shared_arena.hpp>

namespace varena::detail::shared {

class Channel;

/// The calls that `SharedQueue` and `SharedTopic` share.
///
/// A send waits while there is no room. It gives false if the time runs out or the channel is
/// closed, and then nothing has changed. What cannot be sent gives `std::invalid_argument`, and a
/// full arena `OutOfMemory`. A `std::system_error` comes if the channel was finished already when
/// this object was opened, or if a queue is full of messages that are set aside.
class Sender {
public:
    /// Takes over a live block of any region, with no copy. After true, the sender must neither use
    /// nor free it. After false, a `Handle` of it from before may be stale.
    bool send(void* block, std::size_t size, Timeout timeout = Timeout::never());

    /// Sends a whole region, with no copy. `root` points into one of its blocks. The sender's
    /// `Region` stays valid, but must not be changed any more. Until it is done, the message takes
    /// one of the arena's regions and one of its names.
    bool send(const Region& region, const void* root, Timeout timeout = Timeout::never()) {
        return send_region(region, {root}, timeout);
    }

    // These two see the pointer's type. They do not compile for one that cannot work in another
    // process, nor for a single block that has a destructor.

    template <Object T>
    bool send(T* block, std::size_t size, Timeout timeout = Timeout::never()) {
        return send(checked_block(block), size, timeout);
    }
    template <Object T>
    bool send(const Region& region, T* root, Timeout timeout = Timeout::never()) {
        return send_region(region, checked_root(root), timeout);
    }

    bool send_copy(std::span<const std::byte> bytes, Timeout timeout = Timeout::never());

    /// For all processes, and until `reopen` replaces the channel. What has been sent is still
    /// delivered.
    void close();
    [[nodiscard]] bool closed() const;

    /// The creator's, which a later `open_or_create` does not change.
    [[nodiscard]] std::size_t capacity() const noexcept;

protected:
    explicit Sender(std::shared_ptr<Channel> channel) noexcept : channel_(std::move(channel)) {}

    // A move copies, so that no object is ever empty.
    Sender(const Sender&) noexcept = default;
    Sender& operator=(const Sender&) noexcept = default;
    ~Sender() = default;

    [[nodiscard]] const std::shared_ptr<Channel>& channel() const noexcept { return channel_; }

private:
    bool send_region(const Region& region, Root root, Timeout timeout);

    std::shared_ptr<Channel> channel_;
};

}  // namespace varena::detail::shared
