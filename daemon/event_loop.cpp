// SPDX-License-Identifier: MIT
#include "daemon/event_loop.hpp"

#include <systemd/sd-event.h>
#include <csignal>

#include "support/fail.hpp"

namespace pecos::daemon {
namespace {

void check_sd_event(int result) {
    if (result < 0)
        throw system_error(-result, "the event loop failed");
}

}  // namespace

EventLoop::Source::~Source() {
    sd_event_source_disable_unref(source_);
}

void EventLoop::Source::watch_events(std::uint32_t epoll_events) {
    check_sd_event(sd_event_source_set_io_events(source_, epoll_events));
}

int EventLoop::Source::dispatch(void* source) noexcept {
    EventLoop& loop = static_cast<Source*>(source)->loop_;
    try {
        const Handler outlives_source = static_cast<Source*>(source)->handler_;
        outlives_source();
    } catch (...) {
        loop.failure_ = std::current_exception();
        loop.stop();
    }
    return 0;
}

EventLoop::EventLoop() {
    check_sd_event(sd_event_new(&loop_));
}

EventLoop::~EventLoop() {
    sd_event_unref(loop_);
}

std::unique_ptr<EventLoop::Source> EventLoop::on_readable(int descriptor, Handler handler) {
    auto source = std::make_unique<Source>(*this, std::move(handler));
    const auto call = [](sd_event_source*, int, std::uint32_t, void* self) {
        return Source::dispatch(self);
    };
    check_sd_event(
        sd_event_add_io(loop_, &source->source_, descriptor, EPOLLIN, call, source.get()));
    return source;
}

std::unique_ptr<EventLoop::Source> EventLoop::on_signal(int signal, Handler handler) {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, signal);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);

    auto source = std::make_unique<Source>(*this, std::move(handler));
    const auto call = [](sd_event_source*, const signalfd_siginfo*, void* self) {
        return Source::dispatch(self);
    };
    check_sd_event(sd_event_add_signal(loop_, &source->source_, signal, call, source.get()));
    return source;
}

std::unique_ptr<EventLoop::Source> EventLoop::every(std::chrono::microseconds period,
                                                    Handler handler) {
    auto source = std::make_unique<Source>(*this, std::move(handler));
    source->period_us_ = period.count();
    const auto call = [](sd_event_source* timer, std::uint64_t, void* self) {
        sd_event_source_set_time_relative(timer, static_cast<Source*>(self)->period_us_);
        return Source::dispatch(self);
    };
    check_sd_event(sd_event_add_time_relative(loop_, &source->source_, CLOCK_MONOTONIC,
                                              source->period_us_, source->period_us_ / 10, call,
                                              source.get()));
    check_sd_event(sd_event_source_set_enabled(source->source_, SD_EVENT_ON));
    return source;
}

void EventLoop::run() {
    check_sd_event(sd_event_set_watchdog(loop_, 1));
    check_sd_event(sd_event_loop(loop_));
    if (failure_)
        std::rethrow_exception(failure_);
}

void EventLoop::stop() {
    sd_event_exit(loop_, 0);
}

}  // namespace pecos::daemon
