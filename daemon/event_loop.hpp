// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>

struct sd_event;
struct sd_event_source;

namespace pecos::daemon {

/// sd-event, which also feeds systemd's watchdog. A handler that throws ends run().
class EventLoop {
public:
    using Handler = std::function<void()>;

    /// Its handler is called while it lives. A handler may destroy its own source.
    class Source {
    public:
        Source(EventLoop& loop, Handler handler) : loop_(loop), handler_(std::move(handler)) {}
        Source(const Source&) = delete;
        ~Source();

        void watch_events(std::uint32_t epoll_events);

    private:
        friend EventLoop;
        static int dispatch(void* source) noexcept;

        EventLoop& loop_;
        Handler handler_;
        sd_event_source* source_ = nullptr;
        std::uint64_t period_us_ = 0;
    };

    EventLoop();
    EventLoop(const EventLoop&) = delete;
    ~EventLoop();

    std::unique_ptr<Source> on_readable(int descriptor, Handler handler);
    std::unique_ptr<Source> on_signal(int signal, Handler handler);
    std::unique_ptr<Source> every(std::chrono::microseconds period, Handler handler);

    void run();
    void stop();

private:
    sd_event* loop_ = nullptr;
    std::exception_ptr failure_;
};

}  // namespace pecos::daemon
