#include <functional>
#include <map>

#include <rapidcheck.h>
#include <rapidcheck/detail/TestListenerAdapter.h>

#include <varena/core/detail/page_bitmap.hpp>

#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

using Script = std::vector<std::uint32_t>;

// The seed is fixed, so a failure repeats. RapidCheck prints the script, shrunk.
void for_all_scripts(const std::function<void(const Script&)>& property) {
    rc::detail::TestParams params;
    params.seed = 20260101;
    params.maxSuccess = 60;
    params.maxSize = 600;
    rc::detail::TestListenerAdapter quiet;
    const auto result = rc::detail::checkTestable(
        [&] {
            property(*rc::gen::container<Script>(
                rc::gen::resize(100, rc::gen::arbitrary<std::uint32_t>())));
        },
        rc::detail::TestMetadata{}, params, quiet);
    std::ostringstream message;
    rc::detail::printResultMessage(result, message);
    EXPECT_TRUE(result.is<rc::detail::SuccessResult>()) << message.str();
}

/// An allocator without its type, so that the model is compiled once.
struct Operations {
    std::size_t block_size;
    std::function<void*(void*, std::size_t, std::size_t, std::size_t)> reallocate;
    std::function<void(void*, std::size_t, std::size_t)> deallocate;
    std::function<bool(const void*, std::size_t)> holds;
    std::function<std::shared_ptr<void>()> open_frame;  // Empty if it has no frames or markers.
};

/// The blocks that must be live, aligned, apart and unchanged.
class Model {
public:
    explicit Model(Operations operations) : operations_(std::move(operations)) {}
    Model(const Model&) = delete;
    Model& operator=(const Model&) = delete;
    ~Model() {
        while (!frames_.empty()) frames_.pop_back();
    }

    void run(const Script& script) {
        for (const std::uint32_t word : script) {
            const std::uint32_t rest = word / 16;
            switch (word % 16) {
                case 0: open_frame(); break;
                case 1: close_frame(); break;
                case 2:
                case 3:
                case 4:
                case 5: release(rest); break;
                case 6:
                case 7: resize(rest); break;
                default: allocate(rest);
            }
        }
        while (!frames_.empty()) close_frame();
        while (!live_.empty()) release(0);
    }

private:
    struct Block {
        Filled contents;
        std::size_t align;
    };

    [[nodiscard]] std::size_t size_from(std::uint32_t word) const {
        constexpr std::array<std::size_t, 8> scales{9, 64, 64, 256, 256, 5000, 5000, 300'000};
        return word / 8 % (std::min(scales[word % 8], operations_.block_size) + 1);
    }

    // Only the innermost frame's blocks may be freed or resized.
    [[nodiscard]] std::size_t own_blocks() const {
        return live_.size() - (frames_.empty() ? 0 : frames_.back().second);
    }

    void admit(void* block, std::size_t size, std::size_t align) {
        RC_ASSERT(address_of(block) % align == 0U);
        RC_ASSERT(operations_.holds(block, size));
        for (const Block& other : live_) {
            const std::uintptr_t begin = address_of(other.contents.block);
            const bool apart = size == 0 || other.contents.size == 0 ||
                               address_of(block) + size <= begin ||
                               begin + other.contents.size <= address_of(block);
            if (!apart) RC_FAIL("two blocks overlap");
        }
        live_.push_back({{block, size, ++serial_}, align});
    }

    Block withdraw(std::size_t from_newest) {
        const auto place = live_.end() - 1 - static_cast<std::ptrdiff_t>(from_newest);
        const Block block = *place;
        live_.erase(place);
        RC_ASSERT(block.contents.intact());
        return block;
    }

    void allocate(std::uint32_t word) {
        const std::size_t align = std::size_t{1}
                                  << (word % (operations_.block_size == unlimited ? 13 : 5));
        const std::size_t size = size_from(word / 13);
        if (void* block = operations_.reallocate(nullptr, 0, size, align))
            admit(block, size, align);
    }

    void release(std::uint32_t word) {
        if (own_blocks() == 0) return;
        const Block old = withdraw(word % 2 == 0 ? 0 : word / 2 % own_blocks());
        operations_.deallocate(old.contents.block, old.contents.size, old.align);
    }

    void resize(std::uint32_t word) {
        if (own_blocks() == 0) return;
        Block old = withdraw(word % 2 == 0 ? 0 : word / 2 % own_blocks());
        const std::size_t size = size_from(word / 2);
        void* block =
            operations_.reallocate(old.contents.block, old.contents.size, size, old.align);
        if (block != nullptr) {
            old.contents.block = block;
            old.contents.size = std::min(size, old.contents.size);
        }
        RC_ASSERT(old.contents.intact());
        admit(old.contents.block, block != nullptr ? size : old.contents.size, old.align);
    }

    void open_frame() {
        if (operations_.open_frame) frames_.emplace_back(operations_.open_frame(), live_.size());
    }

    void close_frame() {
        if (frames_.empty()) return;
        while (own_blocks() != 0) withdraw(0);
        frames_.pop_back();
    }

    Operations operations_;
    std::vector<Block> live_;
    std::vector<std::pair<std::shared_ptr<void>, std::size_t>> frames_;
    std::size_t serial_ = 0;
};

template <subject::Subject S>
class Property : public testing::Test {};
TYPED_TEST_SUITE(Property, subject::All, );

TYPED_TEST(Property, RandomOperationsAgreeWithTheModel) {
    const Buffer memory{3_MiB, 3};
    for_all_scripts([&](const Script& script) {
        TypeParam subject{memory};
        auto& allocator = subject.allocator;
        using A = std::remove_reference_t<decltype(allocator)>;
        Operations operations{
            TypeParam::block_size,
            [&](auto... arguments) { return allocator.try_reallocate(arguments...); },
            [&](auto... arguments) { allocator.deallocate(arguments...); },
            [&](auto... arguments) { return subject::holds(subject, memory, arguments...); },
            nullptr};
        if constexpr (detail::ScopeBase<A>) {
            operations.open_frame = [&] { return std::make_shared<ScopeStack<A>>(allocator); };
        }
        std::size_t largest = 0;
        if constexpr (std::same_as<A, PageAllocator>) largest = allocator.largest_free_block();
        Model{operations}.run(script);
        if (largest != 0) {
            const bool whole_again = allocator.try_allocate(largest) != nullptr;
            RC_ASSERT(whole_again);
        }
    });
}

TEST(PageBitmapProperty, FindsTheRunThatAPlainScanFinds) {
    for_all_scripts([](const Script& script) {
        const std::size_t pages = 1 + (script.empty() ? 0 : script[0] % 1500);
        std::vector<std::uint64_t> storage(detail::PageBitmap::storage_size(pages) / 8);
        detail::PageBitmap bitmap{storage.data(), pages};
        std::string model(pages, '.');
        for (const std::uint32_t word : script) {
            const std::size_t from = word % pages;
            const std::size_t count = 1 + (word >> 12U) % ((word >> 28U) < 3 ? 200 : 8);
            const std::size_t found = bitmap.find(count, from);
            RC_ASSERT(found == model.find(std::string(count, '.'), from));
            if (found != detail::PageBitmap::none && word % 3 != 0) {
                bitmap.take(found, count);
                model.replace(found, count, count, 'x');
            } else if (from + count <= pages) {
                bitmap.give_back(from, count);
                model.replace(from, count, count, '.');
            }
        }
    });
}

}  // namespace
}  // namespace varena::test
