#pragma once

#include "output.hpp"
#include "shared/inspect/survey.hpp"

/// The part of `varena stat` that tells of queues and topics.
namespace varena::cli {

Json channels_to_json(const detail::shared::Survey& arena);
void print_channels(const detail::shared::Survey& arena);

}  // namespace varena::cli
