#pragma once

#include <cstddef>

/// The system calls for private memory. Addresses and sizes are multiples of the page size. A call
/// that fails has recorded the reason with `refuse`.
namespace varena::detail::os {

std::size_t page_size() noexcept;

/// The size of a transparent huge page, which follows from the page size.
std::size_t huge_page_size() noexcept;

/// RLIMIT_AS, or `unlimited`.
std::size_t address_space_limit() noexcept;

/// The lower of that and RLIMIT_DATA.
std::size_t commit_limit() noexcept;

/// Records why the system gave no `size` writable bytes, to malloc or to a mapping: it had no
/// addresses, or would not commit them.
std::nullptr_t refuse_writable(std::size_t size) noexcept;

/// Records why `mmap` has just failed.
std::nullptr_t refuse_mapping() noexcept;

/// Every mapping asks for one kind, since the system's default may be either.
enum class PageKind : bool { small, huge };

/// Address space that cannot be touched, is not resident and stays out of core dumps.
std::byte* reserve(std::size_t size, std::size_t align, PageKind kind) noexcept;

/// Writable zeros for tables. A large one costs nothing until it is touched, also under `mlockall`,
/// and stays out of core dumps.
std::byte* map_zeros(std::size_t size) noexcept;

void unmap(std::byte* begin, std::size_t size) noexcept;

/// By anyone in the process. It takes any address.
bool is_mapped(const void* address) noexcept;

bool commit(std::byte* begin, std::size_t size) noexcept;

// These two give false if the kernel keeps the pages, and record no reason.

/// Makes a range as `reserve` left it.
[[nodiscard]] bool decommit(std::byte* begin, std::size_t size, PageKind kind) noexcept;

/// Drops the pages' contents and leaves them usable. No mapping is split, unless they are locked
/// on a kernel before 5.18.
[[nodiscard]] bool purge(std::byte* begin, std::size_t size) noexcept;

void keep_out_of_core_dumps(std::byte* begin, std::size_t size) noexcept;

/// A forked child will find zeros there. False before Linux 4.14.
bool wipe_on_fork(std::byte* begin, std::size_t size) noexcept;

void prefault(std::byte* begin, std::size_t size) noexcept;
void ask_for(PageKind kind, std::byte* begin, std::size_t size) noexcept;

}  // namespace varena::detail::os
