#include "shared/protocol/names.hpp"

#include <stdexcept>

namespace varena::detail::shared {
namespace {

using Text = std::array<std::uint64_t, max_name_size / 8>;

/// A name as a record holds it.
struct Key {
    explicit Key(std::string_view name) noexcept
        : word(hash_bytes(std::as_bytes(std::span{name})) << 8U | name.size()) {
        name.copy(reinterpret_cast<char*>(text.data()), max_name_size);
    }

    [[nodiscard]] bool matches(const NameRecord& record) const noexcept {
        return record.key == word && std::ranges::equal(record.text, text, std::equal_to<>{});
    }

    std::uint64_t word;
    Text text{};
};

std::uint64_t pack(RegionId region) noexcept {
    return std::uint64_t{region.incarnation} << 32U | region.slot;
}

Binding binding_of(const NameRecord& record) noexcept {
    const std::uint64_t region = record.region.load();
    return {{static_cast<std::uint32_t>(region), static_cast<std::uint32_t>(region >> 32U)},
            record.root.load()};
}

template <std::invocable<std::size_t> Visit>
void for_each_record(const Image& image, std::span<Word> directory, Visit visit) {
    for (std::size_t word = 0; word != directory.size(); ++word) {
        for_each_bit(directory[word], 64 * word, [&](std::size_t record) {
            if (record < image.geometry().name_count) visit(record);
        });
    }
}

struct Search {
    std::size_t count = 0;
    std::size_t record = 0;
    std::optional<Binding> binding;
};

Search search(const Image& image, std::span<Word> directory, const Key& key) noexcept {
    Search found;
    for_each_record(image, directory, [&](std::size_t record) {
        ++found.count;
        if (!key.matches(image.name(record))) return;
        found.record = record;
        found.binding = binding_of(image.name(record));
    });
    return found;
}

bool is_listed(const Image& image, std::size_t record) noexcept {
    return read_names(image, [&](std::span<Word> directory) {
        return Bit{directory[record / 64], record}.test();
    });
}

/// There are records for all names and all participants, so one is free at every moment. The
/// search can miss it only while others get their changes through.
std::optional<std::size_t> claim_record(const Actor& actor) noexcept {
    const Image& image = actor.image;
    for (std::uint64_t before = ~image.header().directory; before != image.header().directory;) {
        before = image.header().directory;
        for (std::size_t record = 0; record != image.geometry().name_count; ++record) {
            Word& claim = image.name(record).claim;
            std::uint64_t none = 0;
            if (is_listed(image, record) || !claim.compare_exchange_strong(none, actor.id))
                continue;
            // Only a record's claimant lists it, so this answer lasts.
            if (!is_listed(image, record)) return record;
            claim = 0;
        }
    }
    return std::nullopt;
}

Rebinding no_room(const Image& image) noexcept {
    refuse(Limit::names, image.identity().max_names);
    return {false, std::nullopt};
}

Rebinding swap_directory(const Actor& actor, const Key& key,
                         std::optional<std::size_t> record) noexcept {
    const Image& image = actor.image;
    Word& header = image.header().directory;
    while (true) {
        std::uint64_t current = header.load();
        const std::span<Word> old = image.directory(current & 0xFFFF);
        const Search found = search(image, old, key);
        if (!found.binding && (!record || found.count >= image.identity().max_names)) {
            if (header.load() != current) continue;
            return record ? no_room(image) : Rebinding{true, std::nullopt};
        }

        // Nobody else makes this participant's directories current, so the spare one stays spare.
        const std::size_t spare = 2 * actor.id + ((current & 0xFFFF) == 2 * actor.id ? 1 : 0);
        const std::span<Word> fresh = image.directory(spare);
        for (std::size_t word = 0; word != fresh.size(); ++word) {
            if (const std::uint64_t bits = old[word]; fresh[word] != bits) fresh[word] = bits;
        }
        if (found.binding) Bit{fresh[found.record / 64], found.record}.clear();
        if (record) Bit{fresh[*record / 64], *record}.set();
        if (header.compare_exchange_strong(current, ((current >> 16U) + 1) << 16U | spare)) {
            return {true, found.binding};
        }
    }
}

}  // namespace

void check_region_name(std::string_view name) {
    if (name.empty() || name.size() > max_name_size) {
        bad_option("Region", "the name's length", name.size(), "from 1 to", max_name_size);
    }
}

std::optional<Binding> look_up(const Image& image, std::string_view name) noexcept {
    const Key key{name};
    return read_names(
        image, [&](std::span<Word> directory) { return search(image, directory, key).binding; });
}

bool has_name(const Image& image, RegionId region) noexcept {
    if (image.region(region.slot).named != region.incarnation) return false;
    return read_names(image, [&](std::span<Word> directory) {
        bool found = false;
        for_each_record(image, directory, [&](std::size_t record) {
            found = found || image.name(record).region == pack(region);
        });
        return found;
    });
}

std::vector<Published> list_names(const Image& image) {
    // Plain copies first, to be done before the next change.
    struct Copy {
        std::uint64_t key;
        Binding binding;
        Text text;
    };
    std::vector<Copy> copies;
    read_names(image, [&](std::span<Word> directory) {
        copies.clear();
        for_each_record(image, directory, [&](std::size_t index) {
            const NameRecord& record = image.name(index);
            Copy& copy = copies.emplace_back(Copy{record.key, binding_of(record), {}});
            std::copy(record.text.begin(), record.text.end(), copy.text.begin());
        });
        return true;
    });

    std::vector<Published> names;
    for (const Copy& copy : copies) {
        std::string name(reinterpret_cast<const char*>(copy.text.data()),
                         std::min<std::size_t>(copy.key & 0xFF, max_name_size));
        const Key key{name};
        names.push_back(
            {std::move(name), copy.binding, key.word == copy.key && key.text == copy.text});
    }
    std::ranges::sort(names, {}, &Published::name);
    return names;
}

Rebinding rebind(const Actor& actor, std::string_view name,
                 std::optional<Binding> binding) noexcept {
    const Key key{name};
    if (!binding) return swap_directory(actor, key, std::nullopt);

    const std::optional<std::size_t> index = claim_record(actor);
    if (!index) return no_room(actor.image);
    NameRecord& record = actor.image.name(*index);
    record.region = pack(binding->region);
    record.root = binding->root;
    record.key = key.word;
    for (std::size_t word = 0; word != key.text.size(); ++word) {
        if (record.text[word] != key.text[word]) record.text[word] = key.text[word];
    }
    actor.image.region(binding->region.slot).named = binding->region.incarnation;
    const Rebinding result = swap_directory(actor, key, index);
    record.claim = 0;
    return result;
}

void drop_name_claims(const Actor& actor) noexcept {
    for (std::size_t record = 0; record != actor.image.geometry().name_count; ++record) {
        if (Word& claim = actor.image.name(record).claim; claim == actor.id) claim = 0;
    }
}

}  // namespace varena::detail::shared
