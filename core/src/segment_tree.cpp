#include <array>
#include <cstdint>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/segment_tree.hpp>

namespace varena::detail {
namespace {

/// The subtrees of the smaller and of the larger segments. Those of equal size hang on `next`.
using Links = std::array<SegmentHeader*, 2>;

Links* place_of_links(const SegmentHeader& node) noexcept {
    return pointer_to<Links>(align_down(node.end() - sizeof(Links), alignof(Links)));
}

Links links_of(const SegmentHeader& node) noexcept {
    Links* place = place_of_links(node);
    if (!annotate::watched()) return *place;
    annotate::accessible(place, sizeof(Links));
    const Links links = *place;
    annotate::inaccessible(place, sizeof(Links));
    return links;
}

SegmentHeader* with_links(SegmentHeader& node, const Links& links) noexcept {
    Links* place = place_of_links(node);
    if (annotate::watched()) annotate::accessible(place, sizeof(Links));
    *place = links;
    if (annotate::watched()) annotate::inaccessible(place, sizeof(Links));
    return &node;
}

std::uint64_t priority(const SegmentHeader& node) noexcept {
    const std::uint64_t mixed = node.size * 0x9E37'79B9'7F4A'7C15;
    return (mixed ^ mixed >> 32U) * 0xD6E8'FEB8'6659'FD93;
}

// Each of these returns the subtree's new root.

SegmentHeader* insert(SegmentHeader* node, SegmentHeader& fresh) noexcept {
    Links links = node != nullptr ? links_of(*node) : Links{};
    if (node == nullptr || node->size == fresh.size) {
        fresh.next = node;
        return with_links(fresh, links);
    }
    const std::size_t side = fresh.size > node->size ? 1 : 0;
    SegmentHeader& child = *(links[side] = insert(links[side], fresh));
    if (priority(child) <= priority(*node)) return with_links(*node, links);
    Links lifted = links_of(child);
    links[side] = std::exchange(lifted[1 - side], node);
    with_links(*node, links);
    return with_links(child, lifted);
}

SegmentHeader* join(const Links& both) noexcept {
    if (both[0] == nullptr || both[1] == nullptr) return both[both[0] == nullptr ? 1 : 0];
    const std::size_t side = priority(*both[1]) > priority(*both[0]) ? 1 : 0;
    Links links = links_of(*both[side]);
    Links rest = both;
    rest[side] = links[1 - side];
    links[1 - side] = join(rest);
    return with_links(*both[side], links);
}

SegmentHeader* remove(SegmentHeader& node, const SegmentHeader& found) noexcept {
    Links links = links_of(node);
    if (&node == &found) return node.next != nullptr ? with_links(*node.next, links) : join(links);
    SegmentHeader*& child = links[found.size > node.size ? 1 : 0];
    child = remove(*child, found);
    return with_links(node, links);
}

}  // namespace

void SegmentTree::add_other(SegmentHeader& segment) noexcept {
    if (segment.size > least_size_) {
        root_ = insert(root_, segment);
        return;
    }
    while (least_ != nullptr) root_ = insert(root_, *std::exchange(least_, least_->next));
    least_ = &segment;
    least_size_ = segment.size;
    segment.next = nullptr;
}

SegmentHeader* SegmentTree::find_other(std::size_t size) const noexcept {
    SegmentHeader* best = nullptr;
    for (SegmentHeader* node = root_; node != nullptr;) {
        if (node->size >= size) best = node;
        node = links_of(*node)[node->size >= size ? 0 : 1];
    }
    return best;
}

SegmentHeader& SegmentTree::take_other(SegmentHeader& found) noexcept {
    root_ = remove(*root_, found);
    return found;
}

}  // namespace varena::detail
