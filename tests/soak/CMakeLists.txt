pecos_program(soak SOURCES gauges.cpp machine.cpp main.cpp LINKS pecos_campaign)
