pecos_library(pecos_model_medium
    SOURCES cached_nvm.cpp crash_image.cpp model_medium.cpp store_history.cpp
    LINKS pecos_media pecos_model)
