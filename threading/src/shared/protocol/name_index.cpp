#include "shared/protocol/name_index.hpp"

#include <mutex>

namespace varena::detail::shared {
namespace {

constexpr std::size_t kept_changes = std::tuple_size_v<decltype(Hints::name_changes)>;

/// An entry of `Hints::name_changes`. No record is `unlimited`.
struct Change {
    static constexpr std::uint64_t field = (1U << 15U) - 1;

    static Change of(std::uint64_t number, std::size_t listed, std::size_t dropped) noexcept {
        return {number / kept_changes << 30U | (listed + 1) << 15U | (dropped + 1)};
    }
    [[nodiscard]] std::size_t listed() const noexcept { return (bits >> 15U & field) - 1; }
    [[nodiscard]] std::size_t dropped() const noexcept { return (bits & field) - 1; }
    [[nodiscard]] bool is(std::uint64_t number) const noexcept {
        return bits == of(number, listed(), dropped()).bits && listed() != dropped();
    }

    std::uint64_t bits;
};

}  // namespace

NameIndex::NameIndex(const Image& image)
    : image_(&image),
      bucket_shift_(63 - static_cast<unsigned>(std::bit_width(image.geometry().name_count))) {
    if (tables_.data() == nullptr) raise_refusal("SharedArena");
}

std::optional<std::size_t> NameIndex::search(const Key& key, std::size_t most) const noexcept {
    const Tables& tables = tables_[0];
    std::size_t link = tables.buckets[bucket_of(key.word())];
    for (; link != 0 && most != 0; link = tables.entries[link].next_in_bucket, --most) {
        if (key.matches(image_->name(link - 1))) return link - 1;
    }
    return std::nullopt;
}

std::optional<std::size_t> NameIndex::record_of(const Key& key) const noexcept {
    return search(key, unlimited);
}

std::optional<Binding> NameIndex::look_up(const Key& key) noexcept {
    const auto guess = [&](std::span<Word> directory) -> std::optional<Binding> {
        const std::optional<std::size_t> record = search(key, 8);
        if (!record || !lists(directory, *record)) return std::nullopt;
        return binding_of(image_->name(*record));
    };
    if (const std::optional<Binding> found = read_names(*image_, guess)) return found;

    const std::lock_guard guard{mutex_};
    while (true) {
        const std::uint64_t directory = catch_up();
        std::optional<Binding> found;
        if (const auto record = record_of(key)) found = binding_of(image_->name(*record));
        if (image_->header().directory == directory) return found;
    }
}

bool NameIndex::leads_to(std::size_t link, RegionId region) const noexcept {
    return link != 0 && image_->name(link - 1).region == pack(region);
}

bool NameIndex::has_name(RegionId region) noexcept {
    if (image_->region(region.slot).named != region.incarnation) return false;
    const Tables& tables = tables_[0];
    const auto guess = [&](std::span<Word> directory) {
        const std::size_t link = tables.regions[region.slot];
        return leads_to(link, region) && lists(directory, link - 1);
    };
    if (read_names(*image_, guess)) return true;

    const std::lock_guard guard{mutex_};
    while (true) {
        const std::uint64_t directory = catch_up();
        std::size_t link = tables.regions[region.slot];
        while (link != 0 && !leads_to(link, region)) link = tables.entries[link].next_of_region;
        if (image_->header().directory == directory) return link != 0;
    }
}

void NameIndex::announce(const Image& image, std::uint64_t directory,
                         std::optional<std::size_t> listed,
                         std::optional<std::size_t> dropped) noexcept {
    const std::uint64_t number = directory >> 16U;
    image.hints().name_changes[number % kept_changes] =
        Change::of(number, listed.value_or(unlimited), dropped.value_or(unlimited)).bits;
}

// A record may be read too late, when it has been dropped and written again. The next round then
// meets that change, and reads it anew.
std::uint64_t NameIndex::catch_up() noexcept {
    for (std::uint64_t now = 0; (now = image_->header().directory) != directory_;) {
        if (try_catch_up(now)) directory_ = now;
    }
    return directory_;
}

bool NameIndex::try_catch_up(std::uint64_t directory) noexcept {
    const std::uint64_t first = (directory_ >> 16U) + 1;
    const std::uint64_t behind = (directory >> 16U) + 1 - first;
    std::array<Change, kept_changes> changes;  // NOLINT: only the known ones are read.
    std::size_t known = 0;
    for (std::uint64_t number = first; behind <= kept_changes && number != first + behind;
         ++number) {
        changes[known] = {image_->hints().name_changes[number % kept_changes]};
        if (changes[known].is(number)) ++known;
    }
    if (known == behind && known != 0) {
        for (const Change change : std::span{changes}.first(known)) {
            drop(change.dropped());
            add(change.listed());
        }
        return true;
    }

    Bits listed{};
    const std::span<Word> words = image_->directory(directory & 0xFFFF);
    std::copy(words.begin(), words.end(), listed.begin());
    if (image_->header().directory != directory) return false;
    for (const Change change : std::span{changes}.first(known)) {
        drop(change.dropped());
        drop(change.listed());
    }
    // It takes two unknown changes to give a record another name, and leave its bit as it was.
    match(listed, behind - known > 1);
    return true;
}

void NameIndex::match(const Bits& listed, bool doubt_all) noexcept {
    Tables& tables = tables_[0];
    for (std::size_t word = 0; word != image_->geometry().directory_words; ++word) {
        const std::uint64_t both = tables.listed[word] & listed[word];
        for_each_bit(tables.listed[word] & ~both, 64 * word,
                     [&](std::size_t record) { drop(record); });
        for_each_bit(doubt_all ? both : 0, 64 * word, [&](std::size_t record) {
            const Entry& entry = tables.entries[record + 1];
            const NameRecord& now = image_->name(record);
            if (entry.bucket != bucket_of(now.key) || entry.slot != now.region % (most_regions + 1))
                drop(record);
        });
        for_each_bit(listed[word] & ~tables.listed[word], 64 * word,
                     [&](std::size_t record) { add(record); });
    }
}

void NameIndex::add(std::size_t record) noexcept {
    if (record >= image_->geometry().name_count) return;
    drop(record);
    Tables& tables = tables_[0];
    Entry& entry = tables.entries[record + 1];
    entry.bucket = bucket_of(image_->name(record).key);
    entry.slot = static_cast<std::uint16_t>(image_->name(record).region % (most_regions + 1));
    entry.next_in_bucket.set(tables.buckets[entry.bucket]);
    tables.buckets[entry.bucket].set(record + 1);
    entry.previous_of_region.set(0);
    entry.next_of_region.set(tables.regions[entry.slot]);
    tables.entries[entry.next_of_region].previous_of_region.set(record + 1);
    tables.regions[entry.slot].set(record + 1);
    tables.listed[record / 64] |= std::uint64_t{1} << (record % 64);
    ++count_;
}

void NameIndex::drop(std::size_t record) noexcept {
    Tables& tables = tables_[0];
    const std::uint64_t bit = std::uint64_t{1} << (record % 64);
    if (record >= image_->geometry().name_count || (tables.listed[record / 64] & bit) == 0) return;
    const Entry& entry = tables.entries[record + 1];
    Link* link = &tables.buckets[entry.bucket];
    while (*link != record + 1) link = &tables.entries[*link].next_in_bucket;
    link->set(entry.next_in_bucket);
    const std::size_t previous = entry.previous_of_region;
    (previous != 0 ? tables.entries[previous].next_of_region : tables.regions[entry.slot])
        .set(entry.next_of_region);
    tables.entries[entry.next_of_region].previous_of_region.set(previous);
    tables.listed[record / 64] &= ~bit;
    --count_;
}

}  // namespace varena::detail::shared
