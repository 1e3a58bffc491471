pecos_library(pecos_support
    SOURCES fail.cpp file_descriptor.cpp process.cpp progress_bar.cpp scratch_folder.cpp text.cpp units.cpp
    LINKS fmt::fmt Threads::Threads)
