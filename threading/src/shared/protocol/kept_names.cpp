#include "shared/protocol/kept_names.hpp"

#include "shared/protocol/region_slots.hpp"

namespace varena::detail::shared {
namespace {

constexpr auto prefix =
    std::bit_cast<std::array<std::uint64_t, 2>>(std::to_array("\0\x89varena keeps\n"));

}  // namespace

KeptName::KeptName(RegionId keeper, std::size_t slot) noexcept
    : words_{prefix[0], prefix[1], pack(keeper), slot} {}

bool is_kept_name(std::string_view name) noexcept {
    return name.size() == sizeof(KeptName) &&
           std::memcmp(name.data(), prefix.data(), sizeof prefix) == 0;
}

void drop_name(const Actor& actor, const Key& key) noexcept {
    const Rebinding result = rebind(actor, key, std::nullopt);
    if (result.previous) end_if_unused(actor, result.previous->region.slot);
}

void drop_orphaned_names(const Actor& actor) noexcept {
    const Image& image = actor.image;
    const auto listed = [&](std::size_t word) {
        return read_names(image, [&](std::span<Word> directory) { return directory[word].load(); });
    };
    const std::size_t count = image.geometry().name_count;
    for (std::size_t index = 0; (index = next_bit(index, count, listed)) != count; ++index) {
        // A record that changes meanwhile can only give a name that is absent, or an orphan too.
        const NameRecord& record = image.name(index);
        if (const Binding shown = binding_of(record);
            has_weak_name(image, shown.region) && !is_live(image, shown.region)) {
            std::array<std::uint64_t, max_name_size / 8> text{};
            std::copy(record.text.begin(), record.text.end(), text.begin());
            const Key key{{reinterpret_cast<const char*>(text.data()),
                           std::min<std::size_t>(record.key & 0xFF, max_name_size)}};
            rebind(actor, key, std::nullopt, Expectation::shows(shown));
        }
        if (record.text[0] != prefix[0] || record.text[1] != prefix[1]) continue;
        const RegionId keeper = unpack_region(record.text[2]);
        if (image.is_region(keeper.slot) && !is_live(image, keeper)) {
            drop_name(actor, KeptName{keeper, record.text[3]}.key());
        }
    }
}

}  // namespace varena::detail::shared
