#pragma once

#include <unistd.h>

#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "support/shared.hpp"

namespace varena::test {

using namespace std::chrono_literals;

/// The ways in which a message can travel.
enum class Way : unsigned char { small_copy, large_copy, block, large_block, region };
inline constexpr std::array ways{Way::small_copy, Way::large_copy, Way::block, Way::large_block,
                                 Way::region};

/// The start of a message. The number fills it to its length.
struct Letter {
    std::size_t number;
    std::size_t words;
};

/// A numbered message that is ready to be sent.
class Draft {
public:
    Draft(SharedArena arena, Way way, std::size_t number)
        : way_(way),
          region_(arena.make_region()),
          words_(region_.make_array<std::size_t>(way == Way::small_copy    ? 8
                                                 : way == Way::large_block ? 9000
                                                                           : 1000)) {
        std::ranges::fill(words_, number);
        words_[1] = words_.size();
    }

    bool send_to(detail::shared::Sender& channel, const Timeout& timeout = Timeout::never()) const {
        if (way_ == Way::region) return channel.send(region_, words_.data(), timeout);
        if (way_ >= Way::block) return channel.send(words_.data(), words_.size_bytes(), timeout);
        return channel.send_copy(std::as_bytes(words_), timeout);
    }

    [[nodiscard]] bool is_still_ours() const { return region_.owns(words_.data()); }

private:
    Way way_;
    Region region_;
    std::span<std::size_t> words_;
};

/// Its number, after a look at all of it.
inline std::size_t number_of(const Message& message) {
    const Letter& letter = *message.as<Letter>();
    const std::size_t* words = &letter.number;
    EXPECT_EQ(words[letter.words - 1], letter.number);
    EXPECT_EQ(words[letter.words / 2], letter.number);
    EXPECT_THAT(message.bytes().size(), testing::AnyOf(0, letter.words * sizeof(std::size_t)));
    return letter.number;
}

/// 0 for none.
inline std::size_t number_of(const std::optional<Message>& message) {
    return message ? number_of(*message) : 0;
}

/// A letter's number, and its `attempts()`.
using Got = std::pair<std::size_t, std::size_t>;

/// Finishes all that is waiting.
inline std::vector<Got> drain(SharedQueue& queue) {
    std::vector<Got> all;
    while (const std::optional<Message> each = queue.try_receive())
        all.emplace_back(number_of(each), each->attempts());
    return all;
}

/// For a test that takes a call apart.
template <std::derived_from<detail::shared::Sender> Target>
std::shared_ptr<detail::shared::Channel> channel_of(const Target& target) {
    struct Inside : Target {
        using Target::channel;
    };
    return Inside{target}.channel();
}

inline constexpr SharedArenaOptions for_a_sweep{
    .capacity = 2_MiB, .max_participants = 6, .max_regions = 16, .max_names = 8};

/// What the scenes of the sweeps over channels have in common.
struct SweptChannels {
    /// The metadata, and the first chunks, which the channels lie in.
    [[nodiscard]] std::vector<std::byte> snapshot() const {
        std::vector<std::byte> bytes(geometry.tags[1] + 192_KiB);
        EXPECT_GT(pread(arena.fd(), bytes.data(), geometry.tags[1], 0), 0);
        EXPECT_GT(
            pread(arena.fd(), &bytes[geometry.tags[1]], 192_KiB, static_cast<off_t>(geometry.data)),
            0);
        return bytes;
    }

    TempName name{""};
    Signals signals;
    SharedArena arena = SharedArena::create(name, for_a_sweep);
    detail::shared::Geometry geometry = image_of(arena).geometry();
};

/// An arena that must be whole, and empty once its names are gone.
class Channels : public Forking {
protected:
    ~Channels() override {
        EXPECT_THAT(arena, is_whole());
        for (const std::string& each : arena.names()) arena.unpublish(each);
        arena.reap();
        EXPECT_EQ(arena.stats().used, 0);
    }

    bool send(detail::shared::Sender& channel, std::size_t number,
              const Timeout& timeout = Timeout::never()) const {
        return Draft{arena, ways[number % ways.size()], number}.send_to(channel, timeout);
    }

    TempName name;
    SharedArena arena = SharedArena::create(name, {.capacity = 256_MiB});
    Signals signals;
};

}  // namespace varena::test
