#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>

#include <varena/threading/message.hpp>
#include <varena/threading/shared_arena.hpp>

namespace varena::detail::shared {

class Channel;
class Keeper;

/// The calls that `SharedQueue` and `SharedTopic` share.
///
/// A send waits while there is no room. It gives false if the time runs out or the channel is
/// closed, and then nothing has changed. What cannot be sent gives `std::invalid_argument`. A
/// `std::system_error` comes if the channel was finished already when this object was opened, if a
/// queue is full of messages that are set aside, or if the channel is damaged.
class Sender {
public:
    /// Takes over a live block of any region, with no copy. After true, the sender must neither use
    /// nor free it. After false, a `Handle` of it from before may be stale.
    bool send(void* block, std::size_t size, const Timeout& timeout = Timeout::never());

    /// Sends a whole region, with no copy. `root` points into one of its blocks. The sender's
    /// `Region` stays valid, but must not be changed any more. Until it is done, the message takes
    /// one of the arena's regions and one of its names.
    bool send(const Region& region, const void* root, const Timeout& timeout = Timeout::never()) {
        return send_region(region, {root}, timeout);
    }

    // These two see the pointer's type. They do not compile for one that cannot work in another
    // process, nor for a single block that has a destructor.

    template <Object T>
    bool send(T* block, std::size_t size, const Timeout& timeout = Timeout::never()) {
        return send(checked_block(block), size, timeout);
    }
    template <Object T>
    bool send(const Region& region, T* root, const Timeout& timeout = Timeout::never()) {
        return send_region(region, checked_root(root), timeout);
    }

    /// Takes over the array's block.
    template <Object T>
        requires(!std::is_const_v<T>)
    bool send(const SharedArray<T>& array, const Timeout& timeout = Timeout::never()) {
        return send(array.bytes().data(), array.bytes().size(), timeout);
    }

    /// Forwards a message from a queue of the same arena, and finishes it there. A block is not
    /// copied, and is in exactly one of the two channels even if this process is killed. A small
    /// copy or a region may then be in both. After false, `message` still holds it, and
    /// counts as unread: unless it is read again or `done`, it goes back, also in a loop.
    bool send(Message&& message, const Timeout& timeout = Timeout::never());

    /// Above 64 bytes it gets its memory as `allocate` does.
    bool send_copy(std::span<const std::byte> bytes, const Timeout& timeout = Timeout::never());

    /// A block to fill and send, aligned for any type of that size up to 4 KiB. If it is never
    /// sent, free it with `arena.deallocate`, or it goes with this opening of the arena.
    ///
    /// In a full arena, a `drop_oldest` topic drops its oldest messages. Then this waits while any
    /// of the arena's channels has messages that others may free, and else throws `OutOfMemory`.
    /// Null if the time runs out, or the channel is closed during the wait.
    [[nodiscard]] void* allocate(std::size_t size, const Timeout& timeout = Timeout::never());

    /// For all processes, and until `reopen` replaces the channel. What has been sent is still
    /// delivered.
    void close();
    [[nodiscard]] bool closed() const;

    // The creator's, which a later `open_or_create` does not change.
    [[nodiscard]] std::size_t capacity() const noexcept;
    [[nodiscard]] std::string type() const;

protected:
    explicit Sender(std::shared_ptr<Channel> channel) noexcept : channel_(std::move(channel)) {}

    // A move copies, so that no object is ever empty.
    Sender(const Sender&) noexcept = default;
    Sender& operator=(const Sender&) noexcept = default;
    ~Sender() = default;

    [[nodiscard]] const std::shared_ptr<Channel>& channel() const noexcept { return channel_; }

private:
    friend Keeper;

    bool send_region(const Region& region, Root root, const Timeout& timeout);

    std::shared_ptr<Channel> channel_;
};

}  // namespace varena::detail::shared
