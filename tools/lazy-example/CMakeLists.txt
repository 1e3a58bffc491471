pecos_program(lazy-example SOURCES main.cpp LINKS pecos_lazy)
