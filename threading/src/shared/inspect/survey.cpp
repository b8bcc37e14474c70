#include "shared/inspect/survey.hpp"

#include <cstring>
#include <map>

#include <varena/core/detail/map_builder.hpp>

#include "shared/protocol/blocks.hpp"
#include "shared/protocol/kept_names.hpp"
#include "shared/protocol/participants.hpp"

namespace varena::detail::shared {
namespace {

Stats stats_with(const Image& image, std::size_t used) noexcept {
    const std::size_t extent = std::min<std::size_t>(image.header().extent, image.frontier());
    return {.used = used,
            .peak = std::max(used, extent * chunk_size),
            .committed = image.file().allocated(),
            .reserved = image.identity().capacity};
}

class Surveyor {
public:
    explicit Surveyor(const Image& image)
        : image_(image),
          builder_("Shared arena " + image.file().raw_label()),
          regions_(most_regions + 1),
          labels_(most_regions + 1, "a region that has just begun or ended") {
        for (ParticipantUse& each : list_participants(image))
            participants_[each.id] = std::move(each);
    }

    Survey run() {
        list_regions();
        const std::size_t frontier = image_.frontier();
        for (std::size_t chunk = 0; chunk < frontier;) chunk += add_chunk(chunk, frontier);
        add_free(frontier, image_.geometry().chunk_count - frontier, MapState::reserved);

        std::size_t used = 0;
        for (std::size_t slot = 1; slot != regions_.size(); ++slot) {
            RegionUse& region = regions_[slot];
            used += region.bytes;
            if (region.blocks != 0) builder_.add_blocks(labels_[slot], region.blocks, region.bytes);
            for (const std::size_t id : region.holders) {
                ++participants_[id].regions;
                participants_[id].bytes += region.bytes;
            }
            if (region.slot != 0) result_.regions.push_back(std::move(region));
        }
        for (auto& [id, use] : participants_) result_.participants.push_back(std::move(use));
        result_.channels = list_channels(image_);
        result_.map = builder_.finish(stats_with(image_, used));
        return std::move(result_);
    }

private:
    void list_regions() {
        for (Published& each : list_names(image_)) {
            const std::uint32_t slot = each.binding.region.slot;
            if (is_kept_name(each.name)) each.name = "(a message)";
            if (image_.is_region(slot)) regions_[slot].names.push_back(std::move(each.name));
        }
        for (std::uint32_t slot = 1; image_.is_region(slot); ++slot) {
            if (image_.region_state(slot).phase() == RegionState::free) continue;
            RegionUse& region = regions_[slot];
            region.slot = slot;
            region.orphaned = region.names.empty();
            std::string& label = labels_[slot] = "region " + std::to_string(slot);
            if (!region.names.empty()) label += ": " + region.names.front();
            for (const auto& [id, use] : participants_) {
                if (!image_.holder(slot, id).test()) continue;
                region.orphaned = region.orphaned && !use.alive;
                if (region.names.empty() && region.holders.empty()) {
                    label += " of " + use.command + ", pid " + std::to_string(use.pid);
                }
                region.holders.push_back(id);
            }
        }
    }

    void add_span(std::size_t chunk, std::size_t count, std::size_t used, MapState state,
                  std::string owner = {}) {
        builder_.add({image_.geometry().data + chunk * chunk_size, count * chunk_size, used, state,
                      std::move(owner)});
    }

    void add_free(std::size_t chunk, std::size_t count, MapState state) {
        if (count == 0) return;
        add_span(chunk, count, 0, state);
        result_.free += count * chunk_size;
        if (state == MapState::idle) result_.idle += count * chunk_size;
        free_run_ += count * chunk_size;
        result_.largest_free = std::max(result_.largest_free, free_run_);
    }

    /// Returns the number of chunks that it has dealt with.
    std::size_t add_chunk(std::size_t chunk, std::size_t frontier) {
        const ChunkState state = image_.state(chunk);
        if (state.kind() == ChunkState::free) {
            add_free(chunk, 1, image_.backed(chunk).test() ? MapState::idle : MapState::reserved);
            return 1;
        }
        const std::span<Tag> tags = image_.tags(chunk, state);
        const bool slab = state.kind() == ChunkState::slab;
        const std::size_t count =
            state.kind() == ChunkState::run
                ? std::clamp<std::size_t>(state.payload(), 1, frontier - chunk)
                : 1;
        if (state.kind() == ChunkState::run && state.owner() == 0 && region_of(tags[0]) == 0) {
            add_free(chunk, count, MapState::idle);
            return count;
        }
        free_run_ = 0;

        const std::size_t size = slab ? image_.block_size(state) : count * chunk_size;
        std::size_t live = 0;
        std::uint32_t first = 0;
        bool mixed = false;
        bool orphaned = true;
        for (const Tag& tag : tags) {
            const std::uint32_t slot = region_of(tag);
            if (slot == 0) continue;
            if (live++ == 0) first = slot;
            mixed = mixed || slot != first;
            orphaned = orphaned && regions_[slot].orphaned;
            ++regions_[slot].blocks;
            regions_[slot].bytes += size;
        }

        MapState drawn = slab ? MapState::slab : MapState::large;
        if (live != 0 && orphaned) drawn = MapState::orphaned;
        add_span(chunk, count, live * size, drawn,
                 mixed ? "several regions" : (live != 0 ? labels_[first] : ""));
        if (slab) {
            builder_.add_slab(size, live, tags.size());
            result_.slab_slack += chunk_size - live * size;
            if (const auto owner = participants_.find(state.owner());
                owner != participants_.end()) {
                ++owner->second.slabs;
            }
        } else {
            result_.large_blocks += live;
            result_.large_bytes += live * size;
        }
        return count;
    }

    const Image& image_;
    MapBuilder builder_;
    std::map<std::size_t, ParticipantUse> participants_;
    std::vector<RegionUse> regions_;
    std::vector<std::string> labels_;
    std::size_t free_run_ = 0;
    Survey result_;
};

}  // namespace

Stats stats_of(const Image& image) noexcept { return stats_with(image, live_bytes(image)); }

std::vector<ParticipantUse> list_participants(const Image& image) {
    std::vector<ParticipantUse> participants;
    for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
        const ParticipantSlot& slot = image.participant(id);
        const std::uint64_t transitions = slot.transitions;
        if (transitions % 2 == 0) continue;
        const auto command = std::bit_cast<std::array<char, 16>>(
            std::array<std::uint64_t, 2>{slot.command[0], slot.command[1]});
        ParticipantUse use{.id = id,
                           .pid = slot.pid,
                           .command = {command.data(), strnlen(command.data(), command.size())},
                           .alive = is_alive(image, id)};
        // A participant that has just left has no lock either, but is not dead.
        if (slot.transitions == transitions) participants.push_back(std::move(use));
    }
    return participants;
}

Survey survey(const Image& image) { return Surveyor{image}.run(); }

}  // namespace varena::detail::shared
