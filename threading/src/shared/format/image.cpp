#include "shared/format/image.hpp"

#include "shared/format/header.hpp"

namespace varena::detail::shared {

Image::Image(os::SharedFile file, bool writable)
    : identity_(read_identity(file)), geometry_(identity_), mapping_(std::move(file), writable) {
    prepare_cuts();
}

Image::Image(os::SharedFile file, const Identity& identity)
    : identity_(identity), geometry_(identity_), mapping_(std::move(file), true) {
    mapping_.file().expect_allocation();
    if (!mapping_.file().allocate(0, geometry_.zones)) raise_refusal(SharedArena::name);
    header().identity = identity;  // All else is right as zeros.
    prepare_cuts();
}

void Image::prepare_cuts() noexcept {
    for (std::size_t size_class = 0; size_class != class_count; ++size_class) {
        const std::size_t tier = tier_of(size_class);
        const std::size_t size = class_size(size_class);
        cuts_[size_class] = {
            .tables = base() + geometry_.tags[tier],
            .table_size = static_cast<std::uint32_t>(tier_bytes(tier)),
            .carry_offset = static_cast<std::uint32_t>(tier_slots[tier] * sizeof(Tag)),
            .size = static_cast<std::uint32_t>(size),
            .count = static_cast<std::uint32_t>(chunk_size / size),
            .reciprocal = (std::uint64_t{1} << 32U) / size + 1};
    }
}

}  // namespace varena::detail::shared
