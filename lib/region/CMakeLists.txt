pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

pecos_library(pecos_region
    SOURCES address_range.cpp api.cpp buffered_engine.cpp c_api.cpp checkpointer.cpp compare_tracker.cpp
            container_memory.cpp device.cpp direct_engine.cpp epoch_reader.cpp fault_tracker.cpp
            file_store.cpp guessed_blocks.cpp heap.cpp heap_full.cpp history.cpp memory_watch.cpp
            notifier.cpp objects.cpp open_region.cpp open_region_objects.cpp output_gate.cpp
            overflow_guard.cpp pointer_check.cpp power_warning.cpp registry.cpp section_gate.cpp
            served_store.cpp snapshot.cpp stop_hold.cpp temporaries.cpp unwinding.cpp
    LINKS pecos_control pecos_tracking)

# A section is a few instructions, which calls through the PLT would double.
target_compile_options(pecos_region PRIVATE -fno-semantic-interposition)

pecos_library(pecos_history
    SOURCES export_stream.cpp
    LINKS pecos_region PkgConfig::zstd)
