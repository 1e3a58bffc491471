pecos_test(model_medium_test SOURCES images_test.cpp rules_test.cpp LINKS pecos_model_medium)
