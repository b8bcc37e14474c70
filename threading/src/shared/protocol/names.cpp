#include "shared/protocol/names.hpp"

#include <mutex>

#include "shared/format/channel_layout.hpp"

namespace varena::detail::shared {
namespace {

bool try_claim(const Actor& actor, std::size_t record) noexcept {
    Word& claim = actor.image.name(record).claim;
    if (std::uint64_t none = 0; !claim.compare_exchange_strong(none, actor.id)) return false;
    // Only a record's claimant lists it, so this answer lasts.
    if (!read_names(actor.image, [&](std::span<Word> now) { return lists(now, record); }))
        return true;
    claim = 0;
    return false;
}

/// There are records for all names and all participants, so one is free at every moment. The
/// search can miss it only while others get their changes through.
std::optional<std::size_t> claim_record(const Actor& actor) noexcept {
    const Image& image = actor.image;
    const std::size_t count = image.geometry().name_count;
    for (std::uint64_t before = ~image.header().directory; before != image.header().directory;) {
        before = image.header().directory;
        const std::span<Word> directory = image.directory(before & 0xFFFF);
        const auto unlisted = [&](std::size_t word) { return ~directory[word].load(); };
        for (std::size_t record = 0; (record = next_bit(record, count, unlisted)) != count;
             ++record) {
            if (try_claim(actor, record)) return record;
        }
    }
    return std::nullopt;
}

void write_record(NameRecord& record, const Key& key, const Binding& binding) noexcept {
    set_binding(record, binding);
    record.key = key.word();
    for (std::size_t word = 0; word != record.text.size(); ++word) {
        if (const std::uint64_t text = key.text(word); record.text[word] != text)
            record.text[word] = text;
    }
}

bool try_swap_directory(const Actor& actor, std::uint64_t current,
                        std::optional<std::size_t> listed,
                        std::optional<std::size_t> dropped) noexcept {
    const Image& image = actor.image;
    // Nobody else makes this participant's directories current, so the spare one stays spare.
    const std::size_t spare = 2 * actor.id + ((current & 0xFFFF) == 2 * actor.id ? 1 : 0);
    const std::span<Word> old = image.directory(current & 0xFFFF);
    const std::span<Word> fresh = image.directory(spare);
    for (std::size_t word = 0; word != fresh.size(); ++word) {
        if (const std::uint64_t bits = old[word]; fresh[word] != bits) fresh[word] = bits;
    }
    if (dropped) Bit{fresh[*dropped / 64], *dropped}.clear();
    if (listed) Bit{fresh[*listed / 64], *listed}.set();
    const std::uint64_t next = ((current >> 16U) + 1) << 16U | spare;
    if (!image.header().directory.compare_exchange_strong(current, next)) return false;
    NameIndex::announce(image, next, listed, dropped);
    return true;
}

Rebinding no_room(const Image& image) noexcept {
    refuse(Limit::names, image.identity().max_names);
    return {Rebinding::no_room, std::nullopt};
}

Rebinding change_name(const Actor& actor, const Key& key, std::optional<std::size_t> record,
                      const Expectation& condition) noexcept {
    const Image& image = actor.image;
    while (true) {
        const std::uint64_t current = actor.names.catch_up();
        const std::optional<std::size_t> old = actor.names.record_of(key);
        std::optional<Binding> previous;
        if (old) previous = binding_of(image.name(*old));
        if (image.header().directory != current) continue;

        if (condition.applies && previous != condition.binding)
            return {Rebinding::lost, std::nullopt};
        if (record && previous && is_channel(previous->region.incarnation) &&
            !condition.may_replace_channel)
            return {Rebinding::channel, std::nullopt};
        if (!old && !record) return {Rebinding::done, std::nullopt};
        if (!old && actor.names.count() >= image.identity().max_names) return no_room(image);
        if (try_swap_directory(actor, current, record, old)) return {Rebinding::done, previous};
    }
}

}  // namespace

void check_region_name(std::string_view name) {
    if (name.empty() || name.size() > max_name_size) {
        bad_option("Region", "the name's length", name.size(), "from 1 to", max_name_size);
    }
}

std::vector<Published> list_names(const Image& image, Listing listing) {
    // Plain copies first, to be done before the next change.
    struct Copy {
        std::uint64_t key;
        Binding binding;
        std::array<std::uint64_t, max_name_size / 8> text;
    };
    std::vector<Copy> copies;
    read_names(image, [&](std::span<Word> directory) {
        copies.clear();
        const std::size_t count = image.geometry().name_count;
        const auto listed = [&](std::size_t word) { return directory[word].load(); };
        for (std::size_t index = 0; (index = next_bit(index, count, listed)) != count; ++index) {
            const NameRecord& record = image.name(index);
            if (listing == Listing::channels && !is_channel(binding_of(record).region.incarnation))
                continue;
            Copy& copy = copies.emplace_back(Copy{record.key, binding_of(record), {}});
            std::copy(record.text.begin(), record.text.end(), copy.text.begin());
        }
        return true;
    });

    std::vector<Published> names;
    for (const Copy& copy : copies) {
        std::string name(reinterpret_cast<const char*>(copy.text.data()),
                         std::min<std::size_t>(copy.key & 0xFF, max_name_size));
        const Key key{name};
        bool intact = key.word() == copy.key;
        for (std::size_t word = 0; word != copy.text.size(); ++word)
            intact = intact && key.text(word) == copy.text[word];
        names.push_back({std::move(name), copy.binding, intact});
    }
    std::ranges::sort(names, {}, &Published::name);
    return names;
}

Rebinding rebind(const Actor& actor, const Key& key, std::optional<Binding> binding,
                 const Expectation& condition) noexcept {
    // It also keeps a participant to one change at a time.
    std::unique_lock guard{actor.names.mutex()};
    if (!binding) return change_name(actor, key, std::nullopt, condition);

    const std::optional<std::size_t> index = claim_record(actor);
    if (!index) return no_room(actor.image);
    NameRecord& record = actor.image.name(*index);
    write_record(record, key, *binding);
    if (!condition.is_weak)
        actor.image.region(binding->region.slot).named = binding->region.incarnation;
    const Rebinding result = change_name(actor, key, index, condition);
    record.claim = 0;
    guard.unlock();
    if (result.outcome == Rebinding::done) bell_for(actor.image, key).ring_for_all();
    return result;
}

Bell bell_for(const Image& image, const Key& key) noexcept {
    auto& bells = image.hints().name_bells;
    return Bell{bells[(key.word() >> 8U) % bells.size()]};
}

void drop_name_claims(const Actor& actor) noexcept {
    for (std::size_t record = 0; record != actor.image.geometry().name_count; ++record) {
        if (Word& claim = actor.image.name(record).claim; claim == actor.id) claim = 0;
    }
}

}  // namespace varena::detail::shared
