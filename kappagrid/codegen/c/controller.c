#include "controller.h"

#include <math.h>
#include <string.h>

/* Ramps */

static kg_real ramp_value(const kg_ramp *ramp, kg_count step)
{
    return ramp->target - ramp->slope * KG(ramp->end > step ? ramp->end - step : 0);
}

static void keep_moving(kg_controller *c, kg_count until)
{
    if (until > c->moving_until)
        c->moving_until = until;
}

/* From wherever the ramp is now. */
static void aim(kg_controller *c, kg_ramp *ramp, kg_real target, kg_count steps)
{
    ramp->slope = steps ? (target - ramp_value(ramp, c->step)) / KG(steps) : 0;
    ramp->target = target;
    ramp->end = c->step + steps;
    keep_moving(c, ramp->end);
}

/* From 0 to its target of 1. */
static void rise(kg_controller *c, kg_ramp *ramp, kg_count steps)
{
    ramp->slope = 1 / KG(steps);
    ramp->end = c->step + steps;
    keep_moving(c, ramp->end);
}

/* Kappa ramps linearly up to its support value, and geometrically from there to `vsi`. */
static kg_real kappa_value(const kg_kappa *kappa, kg_count step, kg_real support)
{
    if (step >= kappa->position.end)
        return kappa->target;
    const kg_real position = ramp_value(&kappa->position, step);
    return support * (position <= 1 ? position : kg_exp((position - 1) * KG_LOG_VSI));
}

static kg_real kappa_position(kg_real kappa, kg_real support)
{
    const kg_real ratio = kappa / support;
    return ratio <= 1 ? ratio : 1 + kg_log(ratio) / KG_LOG_VSI;
}

static void follow_ramps(kg_controller *c)
{
    kg_law *m = &c->law;
    const kg_count step = c->step;
    const kg_real loading = ramp_value(&c->loading, step);
    m->current = kg_scale(loading, kg_make(ramp_value(&c->id, step), ramp_value(&c->iq, step)));
    m->power = kg_scale(loading, kg_make(ramp_value(&c->p, step), ramp_value(&c->q, step)));
    m->now.v_reference = KG_V0 * ramp_value(&c->energising, step);
    m->now.kappa_v = c->kappa_v.value = kappa_value(&c->kappa_v, step, KG_SUPPORT_V);
    m->now.kappa_theta = c->kappa_theta.value =
        kappa_value(&c->kappa_theta, step, KG_SUPPORT_THETA);
    m->now.omega_offset = c->omega_offset;
    m->now.voltage_offset = c->voltage_offset;
    m->now.steady_limit = KG_STEADY_LIMIT;
    kg_law_retune(m);
}

void kg_finish_ramps(kg_controller *c)
{
    c->kappa_v.position.end = c->kappa_theta.position.end = 0;
    c->id.end = c->iq.end = c->p.end = c->q.end = 0;
    c->loading.end = c->energising.end = 0;
    c->moving_until = c->step;
}

/* Commands */

kg_command kg_empty_command(void)
{
    const kg_command command = {NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, 0};
    return command;
}

/* Both take the same time, which is stretched where either would pass the rate limit. */
static void move_kappas(kg_controller *c, const kg_command *command, kg_count steps)
{
    static const kg_real support[2] = {KG_SUPPORT_V, KG_SUPPORT_THETA};
    static const kg_real most[2] = {KG_MAX_KAPPA_V, KG_MAX_KAPPA_THETA};
    const kg_real asked[2] = {command->kappa_v, command->kappa_theta};
    kg_kappa *const kappas[2] = {&c->kappa_v, &c->kappa_theta};
    kg_real goal[2] = {0, 0};
    for (int n = 0; n < 2; n++) {
        if (isnan(asked[n]))
            continue;
        kappas[n]->target = asked[n] < most[n] ? asked[n] : most[n];
        goal[n] = kappa_position(kappas[n]->target, support[n]);
        const kg_real way = kg_abs(goal[n] - ramp_value(&kappas[n]->position, c->step));
        const kg_real needed = way / KG_MAX_RATE / KG_H;
        const kg_count least =
            (kg_count)kg_ceil((needed < KG(1e15) ? needed : KG(1e15)) - KG(1e-6));
        steps = least > steps ? least : steps;
    }
    for (int n = 0; n < 2; n++)
        if (!isnan(asked[n]))
            aim(c, &kappas[n]->position, goal[n], steps);
}

static void move_setpoint(kg_controller *c, kg_ramp *ramp, kg_ramp *other_kind, kg_real value,
                          kg_count steps)
{
    if (!isnan(value)) {
        aim(c, ramp, value, steps);
        aim(c, other_kind, 0, steps);
    }
}

void kg_apply(kg_controller *c, const kg_command *command)
{
    const kg_count steps = (kg_count)kg_rint(command->ramp / KG_H);
    move_kappas(c, command, steps);
    move_setpoint(c, &c->id, &c->p, command->id, steps);
    move_setpoint(c, &c->p, &c->id, command->p, steps);
    move_setpoint(c, &c->iq, &c->q, command->iq, steps);
    move_setpoint(c, &c->q, &c->iq, command->q, steps);
    if (!isnan(command->frequency_offset))
        c->omega_offset = KG_TWO_PI * command->frequency_offset;
    if (!isnan(command->voltage_offset))
        c->voltage_offset = command->voltage_offset;
    keep_moving(c, c->step);
}

/* Blocking and starting */

static void block(kg_controller *c)
{
    if (c->running) {
        c->running = 0;
        c->law.running = 0;
        c->last_delta_omega = c->averages.mean.delta_omega;
    }
}

/* Set the law's states so that it gives this bridge voltage. Its frame leads v_c by `turn`. */
static void start_law(kg_controller *c, kg_vector v_c, kg_vector bridge_voltage, kg_vector turn)
{
    kg_law *m = &c->law;
    const kg_real v = kg_sqrt(kg_abs2(v_c));
    if (v > KG_DEAD_VOLTAGE * KG_V0)
        m->frame = kg_times(kg_scale(1 / v, v_c), turn);
    m->v_star = kg_times(bridge_voltage, kg_conjugate(m->frame));
    m->now.v_filtered = v;
    m->now.saturated = m->limiting = 0;
    m->running = 1;
    c->running = 1;
    kg_law_measure(m);
    m->dc_power = m->bridge_power;
    kg_law_reset(m);
    for (int n = 0; n < KG_REFINEMENTS; n++)
        kg_law_refine(m);
}

static void track_voltage(kg_controller *c, kg_vector v_c, kg_real v, int live)
{
    kg_law *m = &c->law;
    if (v > KG_DEAD_VOLTAGE * KG_V0) {
        const kg_vector direction = kg_scale(1 / v, v_c);
        const kg_real ahead = kg_times(direction, kg_conjugate(m->frame)).im;
        const kg_real most = KG_MOST_TRACKED * KG_OMEGA_0 * KG_H;
        const kg_real followed = ahead < -most ? -most : ahead > most ? most : ahead;
        m->delta_omega += KG_TRACKING_FILTER * followed;
        m->frame = direction;
    }
    if (!live)
        m->delta_omega = c->last_delta_omega;
    m->now.v_filtered = v;
    m->dc_curtailed = m->dc_integral = 0;
}

/* With the bridge blocked, track the capacitor's voltage, and restart when it has settled. */
static void stand_by(kg_controller *c, const kg_sample *sample)
{
    static const kg_vector turn = KG_TURN;
    const kg_real v = kg_sqrt(kg_abs2(sample->v_c));
    const int live = sample->connected && v > KG_LIVE_VOLTAGE * KG_V0;
    const int dead = sample->connected && v < KG_DEAD_VOLTAGE * KG_V0;
    track_voltage(c, sample->v_c, v, live);
    c->live_time = live ? c->live_time + KG_H : 0;
    c->dead_time = dead ? c->dead_time + KG_H : 0;
    if (c->failed || c->protection.tripped)
        return;

    const int forms_grid = KG_FORMS_GRID || (c->kappa_v.value > 0 && c->kappa_theta.value > 0);
    const int black = dead && forms_grid && (c->step == 0 || c->dead_time > KG_SYNCHRONISING_TIME);
    if (black) {
        c->law.delta_omega = 0;
        rise(c, &c->energising, KG_BLACK_START_STEPS);
    } else if (c->live_time < KG_SYNCHRONISING_TIME || c->protection.ceased) {
        return;
    }
    rise(c, &c->loading, black ? KG_BLACK_START_STEPS : KG_LOADING_STEPS);
    follow_ramps(c);
    c->live_time = c->dead_time = 0;
    start_law(c, sample->v_c, sample->v_c, turn);
}

static void protect(kg_controller *c, const kg_sample *sample)
{
    kg_protection *p = &c->protection;
    /* A black start passes through every undervoltage, so protection waits for its end. */
    if (!KG_PROTECTED || !sample->connected || c->step < c->energising.end)
        return;
    if (c->running || c->dead_time == 0 || p->ceased || p->tripped)
        kg_protection_watch(p, sample->v_c, c->law.delta_omega);
    if (p->tripped || p->ceased)
        block(c);
}

/* Samples */

static void hand_over(kg_law *m, const kg_sample *sample)
{
    m->sampled_i_l = sample->i_l;
    m->sampled_v_c = sample->v_c;
    m->sampled_i_g = sample->i_g;
    m->p_max = sample->p_max;
    m->p_min = sample->p_min;
    m->now.v_dc = sample->v_dc;
}

void kg_init(kg_controller *c)
{
    memset(c, 0, sizeof *c);
    c->law.frame.re = 1;
    c->loading.target = c->energising.target = 1;
    c->kappa_v.target = KG_FIRST_KAPPA_V;
    c->kappa_v.position.target = kappa_position(KG_FIRST_KAPPA_V, KG_SUPPORT_V);
    c->kappa_theta.target = KG_FIRST_KAPPA_THETA;
    c->kappa_theta.position.target = kappa_position(KG_FIRST_KAPPA_THETA, KG_SUPPORT_THETA);
    c->id.target = KG_FIRST_ID;
    c->iq.target = KG_FIRST_IQ;
    c->p.target = KG_FIRST_P;
    c->q.target = KG_FIRST_Q;
}

void kg_take_over(kg_controller *c, const kg_start *start, const kg_sample *sample, kg_count step)
{
    kg_law *m = &c->law;
    kg_vector turn = KG_TURN;
    if (start->law)
        turn = kg_make(kg_cos(start->law[0]), kg_sin(start->law[0]));
    c->step = step;
    m->delta_omega = c->last_delta_omega = start->delta_omega;
    m->dc_curtailed = m->dc_integral = start->curtailed;
    hand_over(m, sample);
    follow_ramps(c);
    if (start->running)
        start_law(c, sample->v_c, start->bridge_voltage, turn);
    kg_law_measure(m);
    kg_averages_begin(&c->averages, step, m->now.v_c, m->now.i_g, m->delta_omega);
    if (start->law)
        kg_law_set_states(m, start->law + 1);
    if (start->v_filtered > 0)
        m->now.v_filtered = start->v_filtered;
}

void kg_step(kg_controller *c, const kg_sample *sample, kg_reply *reply)
{
    kg_law *m = &c->law;
    hand_over(m, sample);
    if (c->step <= c->moving_until)
        follow_ramps(c);
    protect(c, sample);
    if (!c->running || !sample->connected) {
        block(c);
        stand_by(c, sample);
    }
    reply->frame = m->frame;

    kg_law_step(m);

    if (m->failed != 0) {
        c->failed = 1;
        block(c);
    }
    const kg_real slip = c->running ? m->delta_omega : c->last_delta_omega;
    kg_averages_take(&c->averages, c->step, m->now.v_c, m->now.i_g, slip);
    reply->modulation = m->modulation;
    reply->running = c->running;
    reply->halted_by = c->failed                ? 2
                       : c->protection.tripped ? 2 + c->protection.tripped
                                               : c->protection.ceased;
    reply->omega = KG_OMEGA_0 + slip;
    reply->kappa_v = c->kappa_v.value;
    reply->kappa_theta = c->kappa_theta.value;
    c->step++;
}
