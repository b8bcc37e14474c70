#pragma once

/// Adds up 1 to 100, in scratch, and passes the result through a shared arena.
[[gnu::visibility("default")]] int sum_through_varena();
