#include <memory>

#include <varena/threading/detail/service/service_access.hpp>
#include <varena/vm/detail/os_copies.hpp>

namespace varena::detail {
namespace {

// Constant-initialised and not destroyed at exit, so it serves in any constructor or destructor.
union DefaultService {
    constexpr DefaultService() noexcept : service() {}
    ~DefaultService() {}  // NOLINT(modernize-use-equals-default): that would delete it.
    ArenaService service;
};
constinit DefaultService default_storage;

// If blocks are still out, the host may have them, and they stay mapped.
[[gnu::destructor(os::third_to_load)]] void end_default_service() {
    if (!os::is_being_unloaded(&default_storage)) return;
    if (ServiceAccess{default_storage.service}.is_in_use()) {
        default_storage.service.trim();
    } else {
        std::destroy_at(&default_storage.service);
    }
}

}  // namespace
}  // namespace varena::detail

// Marked as used, because link-time optimisation cannot see the assembly that names it.
[[gnu::used]] __thread varena::detail::ThreadWords varena_detail_thread{
    .index = 0,
    .shortcut = nullptr,
    .default_service = &varena::detail::default_storage.service,
    .claim_index = varena::detail::claim_thread_index};
