/* Runs the controller against a kappagrid plant, which speaks MQTT for it.
 *
 * It exits with 0 when the run is finished, 2 on bad input or a refusal, and 1 on anything else.
 */
#define _POSIX_C_SOURCE 200809L

#include "controller.h"

#include "agent_frames.h"
#include "agent_json.h"
#include "agent_link.h"
#include "agent_options.h"
#include "agent_reports.h"
#include "agent_settings.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#if DBL_MANT_DIG != 53
#error "the link to the plant carries 64-bit doubles; leave the files agent* out of firmware"
#endif

typedef struct {
    kg_count step;
    kg_command command;
} waiting_command;

static kg_controller controller;
static int has_taken_over;
static double soc;

static struct {
    int has_come, realtime;
    kg_count step, last_step;
    kg_start start;
    kg_real law[1 + KG_STATES];
} welcome;

static struct {
    waiting_command *all;
    size_t first, end, room;
    kg_count complete_for; /* the last tick whose commands have all arrived */
} commands = {NULL, 0, 0, 0, -1};

static unsigned char samples[FRAME_IN_SIZE], replies[FRAME_OUT_SIZE];

static void leave(const char *failure, int code)
{
    static int is_leaving;
    if (!is_leaving++) { /* The goodbye itself may fail. */
        report_flush();
        if (has_taken_over)
            report_reading(&controller, soc);
        report_goodbye(failure);
        link_close();
    }
    if (failure)
        fprintf(stderr, "error: %s\n", failure);
    exit(code);
}

static void fail(const char *reason)
{
    leave(reason, 1);
}

/* Lines from the plant */

static kg_real start_number(const char *list, int index)
{
    const double value = json_number(json_item(list, index));
    if (isnan(value))
        fail("the plant's steady start lacks a number; write the agent anew with codegen");
    return KG(value);
}

static void take_welcome(const char *line)
{
    const char *start = json_item(json_member(line, "starts"), 0), *law = json_item(start, 5);
    welcome.step = json_count(json_member(line, "step"));
    welcome.last_step = json_count(json_member(line, "last_step"));
    welcome.realtime = json_is_true(json_member(line, "realtime"));
    welcome.start.running = json_is_true(json_item(start, 0));
    welcome.start.delta_omega = start_number(start, 1);
    welcome.start.bridge_voltage = kg_make(start_number(start, 2), start_number(start, 3));
    welcome.start.curtailed = start_number(start, 4);
    welcome.start.v_filtered = json_item(start, 6) ? start_number(start, 6) : 0;
    welcome.start.law = law ? welcome.law : NULL;
    for (int n = 0; law && n <= KG_STATES; n++)
        welcome.law[n] = start_number(law, n);
    if (welcome.step < 0 || welcome.last_step < 0 || json_item(law, 1 + KG_STATES))
        fail("the plant's welcome does not fit this law; write the agent anew with codegen");
    welcome.has_come = 1;
}

static void take_command(const char *line)
{
    if (commands.first == commands.end)
        commands.first = commands.end = 0;
    if (commands.end == commands.room) {
        commands.room = 2 * commands.room + 16;
        if (!(commands.all = realloc(commands.all, commands.room * sizeof *commands.all)))
            fail("there is no memory for the plant's commands");
    }
    waiting_command *next = &commands.all[commands.end++];
    next->step = json_count(json_member(line, "step"));
#define READ(key) next->command.key = KG(json_number(json_member(line, #key)))
    READ(kappa_v);
    READ(kappa_theta);
    READ(id);
    READ(iq);
    READ(p);
    READ(q);
    READ(frequency_offset);
    READ(voltage_offset);
    READ(ramp);
#undef READ
}

static void take_goodbye(const char *line)
{
    char failure[2000];
    if (json_text(json_member(line, "failure"), failure, sizeof failure))
        leave(failure, json_is_true(json_member(line, "refused")) ? 2 : 1);
    leave(NULL, 0);
}

static void take_line(const char *line)
{
    const char *kind = json_member(line, "kind");
    if (json_is(kind, "welcome"))
        take_welcome(line);
    else if (json_is(kind, "order"))
        take_command(line);
    else if (json_is(kind, "proceed"))
        commands.complete_for = json_count(json_member(line, "step"));
    else if (json_is(kind, "goodbye"))
        take_goodbye(line);
}

/* The run */

static void join(const link_options *options)
{
    static char token[6 * LONGEST_TOKEN + 3], hello[sizeof token + sizeof AGENT_IDENTITY + 200];
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    json_quote(options_token(), token);
    /* The ticket only pairs the two connections, and the token vouches for both. */
    snprintf(hello, sizeof hello,
             "{\"kind\":\"hello\",%s,\"coupling\":\"tcp\",\"relay\":true,\"token\":%s,"
             "\"program\":\"C, %s\",\"ticket\":\"%lx-%lx-%lx\"",
             AGENT_IDENTITY, token, sizeof(kg_real) == sizeof(float) ? "float" : "double",
             (long)getpid(), (long)t.tv_sec, (long)t.tv_nsec);
    link_open(options, hello);
    while (!welcome.has_come)
        link_listen(AGENT_HEARTBEAT);
    link_run_begins();
}

/* Returns how many samples the plant has written, which is one or two more than are answered. */
static kg_count receive_samples(kg_count answered, int is_prompt)
{
    link_receive_frame(samples, sizeof samples, is_prompt);
    const kg_count written = frame_count(samples);
    if (written <= answered || written > answered + 2)
        fail("the plant has sent a malformed frame");
    return written;
}

static int is_due(kg_count step)
{
    return commands.first < commands.end && commands.all[commands.first].step <= step;
}

static void take_over(void)
{
    const kg_sample sample = frame_sample(samples, welcome.step);
    kg_init(&controller);
    /* An agent that rejoins is first given the commands that it has missed. */
    while (is_due(welcome.step - 1))
        kg_apply(&controller, &commands.all[commands.first++].command);
    kg_finish_ramps(&controller);
    kg_take_over(&controller, &welcome.start, &sample, welcome.step);
    soc = frame_soc(samples, welcome.step);
    has_taken_over = 1;
}

static void tick(void)
{
    report_flush();
    report_reading(&controller, soc);
    while (!welcome.realtime && commands.complete_for < controller.step)
        link_listen(AGENT_HEARTBEAT);
}

static void answer(void)
{
    const kg_count step = controller.step;
    const kg_sample sample = frame_sample(samples, step);
    kg_reply reply;
    while (is_due(step)) {
        kg_apply(&controller, &commands.all[commands.first++].command);
        report_taken(&controller);
    }
    report_states(&controller);
    kg_step(&controller, &sample, &reply);
    frame_put_reply(replies, step, &reply);
    soc = frame_soc(samples, step);
}

int main(int argc, char **argv)
{
    link_options options;
    options_read(argc, argv, &options);
    options.on_line = take_line;
    options.on_failure = fail;
#ifdef KG_FLOAT
    fputs("This agent computes in float, so its signals differ from the Python agent's.\n", stderr);
#endif
    join(&options);

    kg_count written = receive_samples(welcome.step, 0);
    take_over();
    while (controller.step <= welcome.last_step) {
        if (controller.step % AGENT_TICK == 0 && controller.step < welcome.last_step)
            tick();
        if (controller.step == written)
            written = receive_samples(controller.step, !frame_rests(samples));
        answer();
        if (controller.step == written) {
            frame_put_count(replies, written);
            link_send_frame(replies, sizeof replies);
        }
    }
    report_flush();
    for (;;) /* The plant's goodbye ends the program. */
        link_listen(AGENT_HEARTBEAT);
}
