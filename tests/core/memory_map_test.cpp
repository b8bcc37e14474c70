#include <varena/core/detail/map_builder.hpp>
#include <varena/core/detail/text.hpp>
#include <varena/core/memory_map.hpp>
#include <varena/core/page_allocator.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

TEST(Printable, KeepsTextAndEscapesWhatCouldSteerATerminal) {
    using detail::printable;
    EXPECT_EQ(printable("größe 木 🙂"), "größe 木 🙂");
    EXPECT_EQ(printable("\x1b[2J\n\\"), R"(\x1b[2J\x0a\\)");
    EXPECT_EQ(printable("\xc2\x9b"), R"(\xc2\x9b)");  // A control character.
    EXPECT_EQ(printable("\xc0\xaf\xff\xe6\x9c"), R"(\xc0\xaf\xff\xe6\x9c)");  // Overlong, and cut.
    EXPECT_EQ(printable("\xed\xa0\x80"), R"(\xed\xa0\x80)");                  // A surrogate.
    EXPECT_EQ(printable(std::string{'\xe2', '\x80', '\xae'}), R"(\xe2\x80\xae)");  // Right to left.
}

TEST(FormatSize, RoundsToATenthOfTheLargestUnit) {
    EXPECT_EQ(detail::format_size(1023), "1023 B");
    EXPECT_EQ(detail::format_size(1536), "1.5 KiB");
    EXPECT_EQ(detail::format_size(1_MiB - 1), "1 MiB");
    EXPECT_EQ(detail::format_size(unlimited), "16 EiB");
}

TEST(MemoryMap, OfAPageAllocatorCoversItsPagesAndNamesCallSites) {
    const Buffer buffer{4_MiB};
    PageAllocator heap{buffer, {.track = true}};
    const std::string site = "memory_map_test.cpp:" + std::to_string(__LINE__ + 1);
    const std::array blocks{heap.allocate(100'000), heap.allocate(100)};
    const MemoryMap map = heap.memory_map();
    std::size_t covered = 0;
    for (const MemoryMap::Span& span : map.spans) covered += span.size;
    EXPECT_EQ(covered, 4_MiB);
    ASSERT_EQ(map.owners.size(), 1);
    EXPECT_EQ(map.owners[0].bytes, 100'100);
    EXPECT_THAT(to_html(map), HasSubstr(site));
    EXPECT_THAT(to_text(map), testing::AllOf(HasSubstr(site), HasSubstr("112 B blocks: 1 of")));
    for (void* block : blocks) heap.deallocate(block);
}

TEST(MemoryMap, AFragmentedSixtyFourGibibytesWithHostileNamesGivesASmallInertPage) {
    const std::string hostile = "<script>\"'&\x1b\xff" + std::string(240, '"');
    detail::MapBuilder builder{hostile};
    for (std::size_t index = 0; index != 65'536; ++index) {
        const std::string owner = hostile + std::to_string(index % 1024);
        builder.add({index * 1_MiB, 1_MiB, 512_KiB, MapState::slab, owner});
        builder.add_blocks(owner, 1, 1);
    }
    const MemoryMap map = builder.finish({});
    const std::string page = to_html(map);
    EXPECT_LT(page.size(), 2'000'000);
    for (const char* banned : {"<script", "\x1b", "\xff", "\"\"", "://", "src="}) {
        EXPECT_EQ(page.find(banned), std::string::npos) << banned;
    }
    EXPECT_EQ(to_text(map).find_first_of("\x1b\xff"), std::string::npos);
}

}  // namespace
}  // namespace varena::test
