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

/// Address space that cannot be touched, is not resident and stays out of core dumps.
std::byte* reserve(std::size_t size, std::size_t align) noexcept;

/// Writable zeros that cost nothing until they are touched, for sparse tables.
std::byte* map_zeros(std::size_t size) noexcept;

void unmap(std::byte* begin, std::size_t size) noexcept;

bool commit(std::byte* begin, std::size_t size) noexcept;
void decommit(std::byte* begin, std::size_t size) noexcept;

/// Drops the pages' contents and leaves them usable. No mapping is split.
void purge(std::byte* begin, std::size_t size) noexcept;

void keep_out_of_core_dumps(std::byte* begin, std::size_t size) noexcept;

/// A forked child will find zeros there. False before Linux 4.14.
bool wipe_on_fork(std::byte* begin, std::size_t size) noexcept;

void prefault(std::byte* begin, std::size_t size) noexcept;
void prefer_huge_pages(std::byte* begin, std::size_t size) noexcept;
void avoid_huge_pages(std::byte* begin, std::size_t size) noexcept;

}  // namespace varena::detail::os
