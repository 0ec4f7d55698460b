#include "averages.h"

#include <math.h>

static const kg_values nothing = {{0, 0}, {0, 0}, 0, 0};

/* In samples. It stays double in a float build, because it grows for as long as the run lasts. */
static double position(kg_count point)
{
    return (double)point * KG_SPACING;
}

static void add_sample(kg_values *sum, kg_real weight, kg_vector v_c, kg_vector i_g, kg_real slip)
{
    const kg_vector product = kg_times(v_c, kg_conjugate(i_g));
    sum->current = kg_plus(sum->current, kg_scale(weight, i_g));
    sum->power = kg_plus(sum->power, kg_scale(KG(1.5) * weight, product));
    sum->voltage += weight * kg_sqrt(kg_abs2(v_c));
    sum->delta_omega += weight * slip;
}

static void add(kg_values *sum, kg_real weight, const kg_values *other)
{
    sum->current = kg_plus(sum->current, kg_scale(weight, other->current));
    sum->power = kg_plus(sum->power, kg_scale(weight, other->power));
    sum->voltage += weight * other->voltage;
    sum->delta_omega += weight * other->delta_omega;
}

void kg_averages_begin(kg_averages *a, kg_count step, kg_vector v_c, kg_vector i_g, kg_real slip)
{
    a->count = (kg_count)ceil((double)step / KG_SPACING);
    a->due = (kg_count)position(a->count);
    if (a->due < step)
        a->due = step;
    a->pending = a->mean = nothing;
    add_sample(&a->mean, 1, v_c, i_g, slip);
    a->pending_v_c = nothing.current;
    for (int k = 0; k < KG_POINTS; k++) {
        a->points[k] = a->mean;
        a->v_c[k] = v_c;
    }
}

/* The vectors' product has the negative sequence's Q with the wrong sign, which is turned. */
static void update_mean(kg_averages *a)
{
    const kg_real angle = -2 * KG_TWO_PI / KG_POINTS;
    const kg_vector turn = kg_make(kg_cos(angle), kg_sin(angle));
    kg_vector v = nothing.current, i = nothing.current;
    a->mean = nothing;
    for (int k = 0; k < KG_POINTS; k++) {
        add(&a->mean, KG(1.0 / KG_POINTS), &a->points[k]);
        v = kg_plus(kg_times(turn, v), a->v_c[k]);
        i = kg_plus(kg_times(turn, i), a->points[k].current);
    }
    a->mean.power.im -= KG(3.0 / (KG_POINTS * KG_POINTS)) * kg_times(v, kg_conjugate(i)).im;
}

/* A cycle is seldom a whole number of samples, so a point comes from the two around it. */
void kg_averages_take(kg_averages *a, kg_count step, kg_vector v_c, kg_vector i_g, kg_real slip)
{
    while (step >= a->due) {
        const double at = position(a->count);
        const kg_real weight = KG(1.0 - fabs(at - (double)step));
        add_sample(&a->pending, weight, v_c, i_g, slip);
        a->pending_v_c = kg_plus(a->pending_v_c, kg_scale(weight, v_c));
        if ((double)step < at) {
            a->due = step + 1;
            return;
        }
        a->points[a->count % KG_POINTS] = a->pending;
        a->v_c[a->count % KG_POINTS] = a->pending_v_c;
        a->pending = nothing;
        a->pending_v_c = nothing.current;
        update_mean(a);
        a->count++;
        a->due = (kg_count)position(a->count);
    }
}
