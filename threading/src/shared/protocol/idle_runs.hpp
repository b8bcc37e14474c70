#pragma once

#include <optional>

#include "shared/protocol/actor.hpp"

/// Claiming or releasing a run writes to each of its chunks. So the last few whose block was freed
/// stay whole, for any process to use again. They have no owner: whoever needs their room takes it.
namespace varena::detail::shared {

/// For a run whose block has just been freed. It notes that there is room.
void leave_idle(const Actor& actor, std::size_t head, std::size_t count) noexcept;

/// As `claim_run`, from an idle run of that length. If there is none, it releases them, but for one
/// that lies where the run would go, and only has to change its length. It records no refusal.
std::optional<std::size_t> claim_idle_run(const Actor& actor, std::size_t count,
                                          std::size_t align) noexcept;

/// Releases all idle runs, and returns whether there were any.
bool release_idle_runs(const Actor& actor) noexcept;

}  // namespace varena::detail::shared
