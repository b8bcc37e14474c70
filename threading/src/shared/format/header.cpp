#include "shared/format/header.hpp"

#include <cstring>
#include <random>

#include <varena/core/detail/cancellation.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/shared_segment.hpp>

namespace varena {
namespace {

class SharedCategory final : public std::error_category {
public:
    [[nodiscard]] const char* name() const noexcept override { return "varena"; }
    [[nodiscard]] std::string message(int code) const override {
        switch (static_cast<SharedError>(code)) {
            case SharedError::foreign: return "not a varena arena, or not such a channel or array";
            case SharedError::truncated: return "it is truncated";
            case SharedError::damaged: return "it is damaged";
            case SharedError::newer: return "it needs a newer version of varena";
            case SharedError::mismatch: return "it exists with other options";
            case SharedError::closed: return "the channel is closed";
            case SharedError::blocked: return "the queue is blocked";
        }
        return "unknown error";
    }
};

}  // namespace

std::error_code make_error_code(SharedError error) noexcept {
    static const SharedCategory category;
    return {static_cast<int>(error), category};
}

namespace detail::shared {
namespace {

struct Field {
    const char* name;
    std::uint64_t value;
    std::uint64_t most;

    [[nodiscard]] bool valid() const noexcept { return value != 0 && value <= most; }
};

std::array<Field, 4> fields_of(const Identity& identity) noexcept {
    return {{{"capacity", identity.capacity, most_capacity},
             {"max_participants", identity.max_participants, most_participants},
             {"max_regions", identity.max_regions, most_regions},
             {"max_names", identity.max_names, most_names}}};
}

[[noreturn]] void reject(const os::SharedFile& file, SharedError error, const std::string& fact) {
    throw std::system_error(error, "varena: " + file.label() + " " + fact);
}

using HeaderBytes = std::array<std::byte, sizeof(Header)>;

template <Object T>
T field_at(const HeaderBytes& bytes, std::size_t offset) noexcept {
    T value{};
    std::memcpy(&value, &bytes[offset], sizeof(T));
    return value;
}

HeaderBytes read_header(const os::SharedFile& file) {
    HeaderBytes bytes{};
    if (file.read(bytes) == 0) {
        reject(file, SharedError::foreign, "is empty, or was truncated to nothing");
    }
    if (field_at<Identity>(bytes, 0).magic != magic) {
        reject(file, SharedError::foreign, "holds foreign data");
    }
    return bytes;
}

}  // namespace

Geometry::Geometry(const Identity& identity) noexcept
    : chunk_count(identity.capacity / chunk_size),
      // Each participant may be preparing one name.
      name_count(identity.max_names + identity.max_participants),
      holder_words(identity.max_participants / 64 + 1),
      directory_words(divide_up(name_count, 64)),
      region_words(identity.max_regions + 1) {
    std::size_t end = sizeof(Header);
    const auto table = [&](std::size_t rows, std::size_t row_size, std::size_t align = 4_KiB) {
        const std::size_t begin = align_up(end, align);
        end = begin + rows * row_size;
        return begin;
    };
    const std::size_t slot_count = identity.max_participants + 1;
    const std::size_t group_count = divide_up(chunk_count, group_chunks);
    const std::size_t zone_count = divide_up(group_count, zone_groups);
    participants = table(slot_count, sizeof(ParticipantSlot));
    regions = table(region_words, sizeof(RegionSlot));
    holders = table(region_words, holder_words * sizeof(Word));
    directories = table(2 * slot_count, directory_words * sizeof(Word));
    names = table(name_count, sizeof(NameRecord));
    zones = table(zone_count, sizeof(Zone));
    zone_marks = table(zone_count, region_words * sizeof(Word));
    group_marks = table(group_count, region_words * sizeof(Word));
    chunks = table(chunk_count, sizeof(Chunk));
    tags[0] = table(chunk_count, tier_bytes(0));
    tags[1] = table(chunk_count, tier_bytes(1));
    data = table(chunk_count, chunk_size, 2_MiB);
    file_size = end;
}

std::uint64_t checksum_of(Identity identity) noexcept {
    identity.version = 1;
    return hash_bytes(std::as_bytes(std::span{&identity, 1}).first(offsetof(Identity, checksum)));
}

Identity make_identity(const SharedArenaOptions& options) {
    Identity identity{.magic = magic,
                      .version = format_version,
                      .flags = options.remove_when_unused ? Identity::remove_when_unused : 0,
                      .capacity = options.capacity,
                      .max_participants = options.max_participants,
                      .max_regions = options.max_regions,
                      .max_names = options.max_names,
                      .id = 0,
                      .checksum = 0};
    for (const Field& field : fields_of(identity)) {
        if (!field.valid()) {
            bad_option(SharedArena::name, field.name, field.value, "from 1 to", field.most);
        }
    }
    check_mode(SharedArena::name, options.mode);
    identity.capacity = align_up(identity.capacity, chunk_size);
    const NoCancellation uncancelled;
    std::random_device random;
    identity.id = std::uint64_t{random()} << 32U | random();
    identity.checksum = checksum_of(identity);
    return identity;
}

void expect_arena(const os::SharedFile& file) { read_header(file); }

Identity read_identity(const os::SharedFile& file) {
    const HeaderBytes bytes = read_header(file);
    const std::size_t size = file.size();
    const auto wrong_size = [&](SharedError error, std::size_t needed) {
        reject(file, error,
               "has " + std::to_string(size) + " bytes instead of " + std::to_string(needed));
    };
    if (size < sizeof(Header)) wrong_size(SharedError::truncated, sizeof(Header));

    // Only the magic and the version keep their place in all formats.
    const auto identity = field_at<Identity>(bytes, 0);
    if (identity.version > format_version) {
        reject(file, SharedError::newer,
               "has format " + std::to_string(identity.version) + ", and this program reads " +
                   std::to_string(format_version));
    }
    if (identity.checksum != checksum_of(identity)) {
        reject(file, SharedError::damaged, "has a header with a wrong checksum");
    }
    if (identity.version == 0 || identity.flags > Identity::remove_when_unused ||
        identity.capacity % chunk_size != 0 ||
        !std::ranges::all_of(fields_of(identity), &Field::valid)) {
        reject(file, SharedError::damaged, "has a header with impossible limits");
    }

    const Geometry geometry{identity};
    if (size != geometry.file_size) {
        wrong_size(size < geometry.file_size ? SharedError::truncated : SharedError::damaged,
                   geometry.file_size);
    }
    // A read can tear a word that changes, so this looks only at bits that no right value has.
    if (field_at<std::uint64_t>(bytes, offsetof(Header, frontier)) >=
            2 * std::bit_ceil(geometry.chunk_count) ||
        field_at<std::uint16_t>(bytes, offsetof(Header, directory)) >=
            std::bit_ceil(2 * identity.max_participants + 2)) {
        reject(file, SharedError::damaged, "has a header that points outside its tables");
    }
    return identity;
}

}  // namespace detail::shared
}  // namespace varena
