#pragma once

#include <fcntl.h>
#include <iceoryx_hoofs/log/logmanager.hpp>
#include <iceoryx_posh/popo/untyped_publisher.hpp>
#include <iceoryx_posh/popo/untyped_subscriber.hpp>
#include <iceoryx_posh/popo/wait_set.hpp>
#include <iceoryx_posh/runtime/posh_runtime.hpp>

#include "links.hpp"

namespace varena::bench {

/// iceoryx's daemon, for as long as this lives.
class Roudi {
public:
    Roudi() {
        std::array<int, 2> ends{};
        if (pipe(ends.data()) != 0) std::abort();
        daemon_.emplace(SIGTERM, [&] {
            dup2(ends[1], STDOUT_FILENO);
            execlp("iox-roudi", "iox-roudi", "--log-level", "off", nullptr);
        });
        close(ends[1]);
        std::string said;
        for (char next = 0; !said.ends_with("ready for clients");) {
            if (read(ends[0], &next, 1) != 1)
                throw std::runtime_error("iox-roudi did not start: is another one running?");
            said += next;
        }
    }

private:
    std::optional<Background> daemon_;
};

/// It has no queue for many receivers, so each sender gets a receiver of its own. Nothing is
/// dropped.
class IceoryxLink {
public:
    explicit IceoryxLink(Shape shape) : shape_(shape) {}

    void open_sender(std::size_t index) {
        iox::popo::PublisherOptions options;
        options.subscriberTooSlowPolicy = iox::popo::ConsumerTooSlowPolicy::WAIT_FOR_CONSUMER;
        publisher_ = new iox::popo::UntypedPublisher{service_for(index), options};
    }

    void open_receiver(std::size_t index) {
        iox::popo::SubscriberOptions options;
        options.queueCapacity = link_capacity;
        options.queueFullPolicy = iox::popo::QueueFullPolicy::BLOCK_PRODUCER;
        subscriber_ = new iox::popo::UntypedSubscriber{service_for(index), options};
        if (shape_.polls) return;
        waiter_ = new iox::popo::WaitSet<>;
        if (waiter_->attachState(*subscriber_, iox::popo::SubscriberState::HAS_DATA).has_error())
            std::abort();
    }

    void send(std::uint64_t number) {
        auto loan = publisher_->loan(static_cast<std::uint32_t>(shape_.size));
        publisher_->publish(std::memcpy(loan.value(), &number, sizeof number));
    }

    std::optional<std::uint64_t> receive() {
        auto taken = subscriber_->take();
        if (taken.has_error()) {
            if (waiter_ != nullptr) waiter_->wait();
            return std::nullopt;
        }
        const std::uint64_t number = number_at(taken.value());
        subscriber_->release(taken.value());
        return number;
    }

private:
    /// It also joins the daemon, which connects the two sides before it answers the second.
    [[nodiscard]] iox::capro::ServiceDescription service_for(std::size_t index) const {
        iox::log::LogManager::GetLogManager().SetDefaultLogLevel(
            iox::log::LogLevel::kOff, iox::log::LogLevelOutput::kHideLogLevel);
        static const auto& runtime = iox::runtime::PoshRuntime::initRuntime(iox::RuntimeName_t{
            iox::cxx::TruncateToCapacity, "varena-bench-" + std::to_string(getpid())});
        static_cast<void>(runtime);
        const auto id = [](std::size_t number) {
            return iox::capro::IdString_t{iox::cxx::TruncateToCapacity, std::to_string(number)};
        };
        return {"varena-bench", id(id_), id(shape_.fans_out ? 0 : index)};
    }

    static inline std::size_t made = 0;

    Shape shape_;
    std::size_t id_ = ++made;
    // The daemon takes these back when their process leaves.
    iox::popo::UntypedPublisher* publisher_ = nullptr;
    iox::popo::UntypedSubscriber* subscriber_ = nullptr;
    iox::popo::WaitSet<>* waiter_ = nullptr;
};

}  // namespace varena::bench
