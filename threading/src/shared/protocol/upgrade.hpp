#pragma once

#include "shared/format/image.hpp"

namespace varena::detail::shared {

/// Brings an arena of an earlier format to the present one, before the caller writes to it.
/// While a program of that format is attached, it
/// changes nothing, and throws a `std::system_error` with `EBUSY` and that program's pid.
///
/// All that the present format has added is right as zeros. So the upgrade is one write, of the
/// number, and takes no lock: a process that is killed or stopped in here holds up nobody.
///
/// It sees an older program only once that is a participant. One that it misses reads wrong
/// `attempts()`, and takes a whole arena for damaged.
void upgrade(const Image& image);

}  // namespace varena::detail::shared
