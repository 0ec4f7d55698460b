#include "agent_reports.h"

#include "agent_json.h"
#include "agent_link.h"
#include "agent_settings.h"

#include <math.h>
#include <stdio.h>

#define LINE_SIZE 32768

/* Each name is JSON already. A null pointer ends them. */
static const char *const signals[] = AGENT_SIGNALS;
static char logged[LINE_SIZE + AGENT_LONGEST_SIGNAL + 400];
static int logged_size;
static kg_count row_due;

static const char *truth(kg_real value)
{
    return value != 0 ? "true" : "false";
}

void report_reading(const kg_controller *c, double soc)
{
    const kg_values *mean = &c->averages.mean;
    char line[800];
    snprintf(line, sizeof line,
             "{\"kind\":\"reading\",\"step\":%lld,\"current\":[%.17g,%.17g],"
             "\"power\":[%.17g,%.17g],\"voltage\":%.17g,\"delta_omega\":%.17g,"
             "\"kappa_v\":%.17g,\"kappa_theta\":%.17g,\"running\":%s,\"limiting\":%s,"
             "\"held\":%s,\"failed\":%s,\"tripped\":%d,\"p_max\":%.17g,\"soc\":%.17g}\n",
             c->step, mean->current.re, mean->current.im, mean->power.re, mean->power.im,
             mean->voltage, mean->delta_omega, c->law.now.kappa_v, c->law.now.kappa_theta,
             truth(c->law.running), truth(c->law.limiting), truth(c->law.held),
             truth(c->failed), (int)c->protection.tripped, c->law.p_max, soc);
    link_send_line(line);
}

void report_taken(const kg_controller *c)
{
    char line[80];
    snprintf(line, sizeof line, "{\"kind\":\"taken\",\"step\":%lld}\n", c->step);
    link_send_line(line);
}

void report_flush(void)
{
    if (logged_size) {
        sprintf(logged + logged_size, "]}\n");
        logged_size = 0;
        link_send_line(logged);
    }
}

static void note(double t, const char *signal, double value)
{
    const char *opening = logged_size ? "," : "{\"kind\":\"logged\",\"entries\":[";
    char number[32];
    if (isfinite(value))
        sprintf(number, "%.16e", value);
    else
        sprintf(number, "%s", isnan(value) ? "NaN" : value > 0 ? "Infinity" : "-Infinity");
    logged_size += sprintf(logged + logged_size, "%s[%.12f,%s,%s]", opening, t, signal, number);
    if (logged_size > LINE_SIZE)
        report_flush();
}

/* Rows are counted in the solver's steps. Each has the states of the sample at or before it. */
void report_states(const kg_controller *c)
{
    kg_real states[KG_STATES + 1];
    if (!signals[0] || c->step < row_due)
        return;
    const kg_count step = c->step * AGENT_SUBSTEPS;
    const kg_count next_row = (step + AGENT_SUBSTEPS + AGENT_ROW_STEPS - 1) / AGENT_ROW_STEPS;
    row_due = next_row * AGENT_ROW_STEPS / AGENT_SUBSTEPS;
    kg_law_get_states(&c->law, states);
    for (int n = 0; signals[n]; n++)
        note((double)step * AGENT_SOLVER_STEP, signals[n], states[n]);
}

void report_goodbye(const char *failure)
{
    char cut[200], quoted[6 * sizeof cut + 3] = "null", line[sizeof quoted + 50];
    if (failure) {
        size_t size = 0;
        /* Only ASCII, so that the cut cannot split a character. */
        for (; failure[size] && size < sizeof cut - 1; size++)
            cut[size] = failure[size] & 0x80 ? '?' : failure[size];
        cut[size] = 0;
        json_quote(cut, quoted);
    }
    snprintf(line, sizeof line, "{\"kind\":\"goodbye\",\"failure\":%s}\n", quoted);
    link_send_line(line);
}
