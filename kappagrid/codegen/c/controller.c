/* It only moves values in and out, and calls the generated code of law.c and supervision.c. */
#include "controller.h"

#include <math.h>
#include <string.h>

static void hand_over(kg_controller *c, const kg_sample *sample)
{
    c->law.sampled_i_l = sample->i_l;
    c->law.sampled_v_c = sample->v_c;
    c->law.sampled_i_g = sample->i_g;
    c->law.p_max = sample->p_max;
    c->law.p_min = sample->p_min;
    c->law.now.v_dc = sample->v_dc;
    c->connected = KG(sample->connected != 0);
}

static void start_law(kg_controller *c)
{
    kg_restart_start(c);
    kg_law_measure(&c->law);
    kg_law_reset(&c->law);
    for (int n = 0; n < KG_REFINEMENTS; n++)
        kg_law_refine(&c->law);
}

void kg_init(kg_controller *c)
{
    memset(c, 0, sizeof *c);
    kg_supervision_initialise(c);
}

void kg_step(kg_controller *c, const kg_sample *sample, kg_reply *reply)
{
    hand_over(c, sample);
    const int acted = kg_before_law(c);
    if (acted & KG_ACTED_FOLLOW_RAMPS)
        kg_law_retune(&c->law);
    if (acted & KG_ACTED_ORDER_START)
        start_law(c);
    reply->frame = c->law.frame;
    kg_law_step(&c->law);
    kg_after_law(c);
    kg_averages_update_mean(c);
    kg_supervision_answer(c);

    reply->modulation = c->law.modulation;
    reply->running = c->answer.running > 0;
    reply->halted_by = reply->running ? 0 : (int)-c->answer.running;
    reply->omega = c->answer.omega;
    reply->kappa_v = c->answer.kappa_v;
    reply->kappa_theta = c->answer.kappa_theta;
    c->step++;
}

kg_command kg_empty_command(void)
{
    const kg_command command = {NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, 0};
    return command;
}

void kg_apply(kg_controller *c, const kg_command *command)
{
    c->command = *command;
    kg_ramps_take_command(c);
}

void kg_finish_ramps(kg_controller *c)
{
    kg_ramps_finish_ramps(c);
}

void kg_take_over(kg_controller *c, const kg_start *start, const kg_sample *sample, kg_count step)
{
    c->step = step;
    c->restart.bridge_voltage = start->bridge_voltage;
    c->restart.turn = start->law ? kg_make(kg_cos(start->law[0]), kg_sin(start->law[0]))
                                 : kg_make(KG_TURN_RE, KG_TURN_IM);
    c->law.delta_omega = c->restart.last_delta_omega = start->delta_omega;
    c->law.dc_curtailed = c->law.dc_integral = start->curtailed;
    hand_over(c, sample);
    kg_ramps_set_inputs(c);
    kg_law_retune(&c->law);
    if (start->running)
        start_law(c);
    kg_law_measure(&c->law);
    kg_supervision_resume(c);
    if (start->law)
        kg_law_set_states(&c->law, start->law + 1);
    if (start->v_filtered > 0)
        c->law.now.v_filtered = start->v_filtered;
}
