#include "shared/inspect/audit.hpp"

#include <cstring>

#include <varena/core/detail/text.hpp>

#include "shared/inspect/channels.hpp"
#include "shared/protocol/names.hpp"
#include "shared/protocol/region_slots.hpp"

namespace varena::detail::shared {
namespace {

constexpr std::size_t max_problems = 100;

// A rule ties several words together, and others may change them between two reads. So each rule
// hangs on one word that counts its changes, and a fault counts only if that word stood still.
class Auditor {
public:
    explicit Auditor(const Image& image) noexcept : image_(image) {}

    CheckReport run() {
        check_header();
        for (std::size_t chunk = 0, end = image_.frontier(); chunk != end; ++chunk)
            check_chunk(chunk);
        for (std::uint32_t slot = 1; image_.is_region(slot); ++slot) check_region(slot);
        check_names();
        for (std::string& problem : audit_channels(image_)) {
            if (report_.problems.size() < max_problems)
                report_.problems.push_back(std::move(problem));
        }
        return std::move(report_);
    }

private:
    void report(const std::string& subject, const char* fault) {
        if (report_.problems.size() < max_problems)
            report_.problems.push_back(subject + " " + fault);
    }
    void report(const char* kind, std::size_t number, const char* fault) {
        report(kind + (" " + std::to_string(number)), fault);
    }

    [[nodiscard]] bool is_present(std::size_t participant) const noexcept {
        return participant - 1 < image_.identity().max_participants &&
               image_.participant(participant).taken();
    }

    /// For a word that names a participant but counts no changes: its slot counts them.
    template <std::predicate StillNamed>
    [[nodiscard]] bool outlives_participant(std::size_t participant, StillNamed still_named) const {
        if (participant - 1 >= image_.identity().max_participants) return true;
        const std::uint64_t transitions = image_.participant(participant).transitions;
        return transitions % 2 == 0 && still_named() &&
               image_.participant(participant).transitions == transitions;
    }

    void check_header() {
        const Header& header = image_.header();
        Identity expected = image_.identity();
        if (image_.format() == format_version) expected.version = format_version;  // By an upgrade.
        if (std::memcmp(&header.identity, &expected, sizeof(Identity)) != 0) {
            report("the header", "was overwritten");
        }
        const std::uint64_t extent = header.extent;
        const std::uint64_t frontier = header.frontier;
        const std::size_t count = image_.geometry().chunk_count;
        if (frontier > count || extent > frontier ||
            (frontier % group_chunks != 0 && frontier != count)) {
            report("the header", "has an impossible count of chunks");
        }
        if ((header.directory & 0xFFFF) / 2 > image_.identity().max_participants) {
            report("the header", "names a directory that does not exist");
        }
    }

    void check_chunk(std::size_t chunk) {
        const ChunkState state = image_.state(chunk);
        const char* fault = state_fault(chunk, state);
        if (fault == nullptr) fault = stray_tag_fault(chunk, state);
        if (fault != nullptr && image_.state(chunk).bits == state.bits) {
            return report("chunk", chunk, fault);
        }
        for (const Tag& tag : image_.tags(chunk, state)) {
            const std::uint32_t seen = tag;
            fault = region_of(seen) != 0 ? block_fault(chunk, region_of(seen)) : nullptr;
            if (fault != nullptr && tag == seen) return report("chunk", chunk, fault);
        }
    }

    [[nodiscard]] const char* state_fault(std::size_t chunk, ChunkState state) const noexcept {
        if (state.owner() != 0 && !is_present(state.owner())) return "belongs to an empty seat";
        switch (state.kind()) {
            case ChunkState::free:
                if (!state.is(ChunkState::of(ChunkState::free, 0, 0))) return "has a garbled state";
                return image_.taken(chunk).test() ? "is free, but marked as taken" : nullptr;
            case ChunkState::slab:
                if (state.size_class() >= class_count) return "has an unknown size class";
                if ((image_.chunk(chunk).tiers >> tier_of(state.size_class()) & 1) == 0) {
                    return "is a slab without tags";
                }
                return state.owner() == 0 ? use_fault(chunk) : nullptr;
            case ChunkState::run: return run_fault(chunk, state);
            case ChunkState::tail: {
                const std::size_t first = state.payload();
                const ChunkState head = first < chunk ? image_.state(first) : ChunkState{};
                const bool covered =
                    head.kind() == ChunkState::run && chunk - first < head.payload();
                return covered && state.owner() == 0 ? nullptr
                                                     : "continues a run that is not there";
            }
        }
        return nullptr;
    }

    [[nodiscard]] const char* use_fault(std::size_t chunk) const noexcept {
        if (!image_.taken(chunk).test()) return "is in use, but not marked as taken";
        return image_.backed(chunk).test() ? nullptr : "is in use, but not marked as backed";
    }

    [[nodiscard]] const char* run_fault(std::size_t head, ChunkState state) const noexcept {
        const std::size_t end = head + state.payload();
        if (end == head || end > image_.frontier()) return "starts a run of impossible length";
        if (state.owner() != 0) return nullptr;  // It is being built or released.
        for (std::size_t chunk = head; chunk != end; ++chunk) {
            if (chunk != head &&
                !image_.state(chunk).is(ChunkState::of(ChunkState::tail, head, 0))) {
                return "starts a run that has lost a chunk";
            }
            if (const char* fault = use_fault(chunk)) return fault;
        }
        return nullptr;
    }

    [[nodiscard]] const char* stray_tag_fault(std::size_t chunk, ChunkState state) const noexcept {
        const std::span<Tag> valid = image_.tags(chunk, state);
        const auto has_stray = [&](std::span<Tag> tags) {
            if (tags.data() == valid.data()) tags = tags.subspan(valid.size());
            return std::ranges::any_of(tags, [](const Tag& tag) { return region_of(tag) != 0; });
        };
        Chunk& record = image_.chunk(chunk);
        bool stray = has_stray({&record.tag, 1});
        for (std::size_t tier = 0; tier != tier_slots.size(); ++tier) {
            if ((record.tiers >> tier & 1) != 0) stray |= has_stray(image_.tier_tags(chunk, tier));
        }
        return stray ? "has a live tag for a block that it does not have" : nullptr;
    }

    [[nodiscard]] const char* block_fault(std::size_t chunk, std::uint32_t slot) const noexcept {
        if (!image_.is_region(slot) || image_.region_state(slot).phase() == RegionState::free) {
            return "has a block of a region that does not exist";
        }
        const bool marked = image_.chunk_mark(chunk, slot).test() &&
                            image_.group_mark(chunk / group_chunks, slot).test();
        return marked ? nullptr : "has a block that its region would not find";
    }

    void check_region(std::uint32_t slot) {
        const RegionState state = image_.region_state(slot);
        if (state.phase() > RegionState::dying) report("region", slot, "has a garbled state");
        if (state.phase() == RegionState::dying && !is_present(state.detail()) &&
            image_.region_state(slot).bits == state.bits) {
            report("region", slot, "is being ended by an empty seat");
        }
        const std::span<Word> holders = image_.holders(slot);
        for (std::size_t word = 0; word != holders.size(); ++word) {
            for_each_bit(holders[word], 64 * word, [&](std::size_t holder) {
                if (outlives_participant(holder,
                                         [&] { return image_.holder(slot, holder).test(); })) {
                    report("region", slot, "is held by an empty seat");
                }
            });
        }
    }

    void check_names() {
        const std::vector<Published> names = list_names(image_);
        for (std::size_t index = 0; index != names.size() && report_.problems.size() < max_problems;
             ++index) {
            const Published& each = names[index];
            const char* fault = nullptr;
            if (!each.intact) {
                fault = "does not agree with its hash";
            } else if (index != 0 && each.name == names[index - 1].name) {
                fault = "is there twice";
            } else if (const char* lost = binding_fault(each.binding)) {
                // A region that has ended never gets a name again.
                const std::vector<Published> again = list_names(image_);
                const auto now = std::ranges::lower_bound(again, each.name, {}, &Published::name);
                if (now != again.end() && now->name == each.name && now->binding == each.binding)
                    fault = lost;
            }
            if (fault != nullptr) report("the name \"" + printable(each.name) + '"', fault);
        }
        for (std::size_t record = 0; record != image_.geometry().name_count; ++record) {
            const Word& claim = image_.name(record).claim;
            const std::uint64_t writer = claim;
            if (writer != 0 && outlives_participant(writer, [&] { return claim == writer; })) {
                report("name record", record, "is claimed by an empty seat");
            }
        }
    }

    [[nodiscard]] const char* binding_fault(const Binding& binding) const noexcept {
        const RegionId region = binding.region;
        const RegionState state =
            image_.is_region(region.slot) ? image_.region_state(region.slot) : RegionState{};
        const bool is_kept = state.phase() == RegionState::live &&
                             state.incarnation() == region.incarnation &&
                             image_.region(region.slot).named == region.incarnation;
        if (!is_kept && (state.phase() == RegionState::free || !has_weak_name(image_, region))) {
            return "leads to a region that does not exist";
        }
        const bool inside = binding.root - image_.geometry().data < image_.identity().capacity;
        return binding.root == 0 || inside ? nullptr : "has a root outside the arena";
    }

    const Image& image_;
    CheckReport report_;
};

}  // namespace

CheckReport audit(const Image& image) { return Auditor{image}.run(); }

}  // namespace varena::detail::shared
