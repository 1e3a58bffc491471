pecos_test(tracking_test SOURCES heat_test.cpp LINKS pecos_tracking)
