/* The lines in which the agent tells the plant about its controller. */
#ifndef AGENT_REPORTS_H
#define AGENT_REPORTS_H

#include "controller.h"

/* What the plant makes the telemetry from. */
void report_reading(const kg_controller *c, double soc);
/* A command has been applied. */
void report_taken(const kg_controller *c);
/* Call it before each sample. It notes the law's states where `record.states` wants a row. */
void report_states(const kg_controller *c);
/* Sends the states that are noted so far. */
void report_flush(void);
/* `failure` is null where there is none. */
void report_goodbye(const char *failure);

#endif
