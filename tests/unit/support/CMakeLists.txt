pecos_test(support_test SOURCES support_test.cpp LINKS pecos_crc32c)
