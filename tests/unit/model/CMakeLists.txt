pecos_test(model_test SOURCES model_test.cpp LINKS pecos_model)
