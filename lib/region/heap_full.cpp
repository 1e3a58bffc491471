// SPDX-License-Identifier: MIT
// A class with both Error and std::bad_alloc as its bases has two std::exceptions, and so a handler
// of std::exception would miss it. This one is therefore thrown under a type_info that shows only
// Error, and std::bad_alloc to those who ask for it. libstdc++ throws its ios::failure likewise.
#include "region/heap_full.hpp"

#include <cxxabi.h>
#include <new>
#include <pecos/error.hpp>
#include <typeinfo>

namespace pecos::region {
namespace {

struct HeapFull final : Error, std::bad_alloc {
    explicit HeapFull(const Error& error) noexcept : Error(error) {}
    [[nodiscard]] const char* what() const noexcept override { return Error::what(); }
};

class HeapFullType final : public abi::__si_class_type_info {
public:
    HeapFullType()
        : __si_class_type_info("N5pecos8HeapFullE",
                               static_cast<const abi::__class_type_info*>(&typeid(Error))) {}

    using __si_class_type_info::__do_upcast;
    bool __do_upcast(const abi::__class_type_info* wanted, void** thrown) const override {
        if (*wanted != typeid(std::bad_alloc))
            return __class_type_info::__do_upcast(wanted, thrown);
        *thrown = static_cast<std::bad_alloc*>(static_cast<HeapFull*>(*thrown));
        return true;
    }
};

}  // namespace

void throw_heap_full(const std::string& message) {
    // Never destroyed: a static object's destructor may yet fill a heap.
    static auto* const type = new HeapFullType;
    const Error error(Error::Kind::no_space, message);
    abi::__cxa_throw(new (abi::__cxa_allocate_exception(sizeof(HeapFull))) HeapFull(error), type,
                     [](void* thrown) { static_cast<HeapFull*>(thrown)->~HeapFull(); });
}

}  // namespace pecos::region
