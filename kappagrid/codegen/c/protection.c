#include "protection.h"

#include <math.h>

static const kg_real levels[KG_ELEMENTS] = KG_TRIP_LEVELS;
static const kg_count allowed[KG_ELEMENTS] = KG_TRIP_TIMES;

/* The frequency is in per unit. */
static void judge(kg_protection *p, kg_real frequency)
{
    /* The three phase and three line voltages are the vector's projections, 30 degrees apart. */
    static const kg_vector turn = KG_THIRTY_DEGREES_TWICE;
    kg_real lowest = KG(1e30), highest = 0;
    kg_vector square = p->sum_square;
    for (int n = 0; n < 6; n++) {
        const kg_real sum = p->sum_abs2 + square.re;
        const kg_real rms = kg_sqrt((sum < 0 ? 0 : sum) / KG(p->count)) / KG_V0;
        lowest = rms < lowest ? rms : lowest;
        highest = rms > highest ? rms : highest;
        square = kg_times(square, turn);
    }

    for (int n = 0; n < KG_ELEMENTS; n++) {
        const int over = n % 4 < 2;
        const kg_real measured = n >= 4 ? frequency : over ? highest : lowest;
        const int beyond = over ? measured > levels[n] : measured < levels[n];
        p->elapsed[n] = beyond ? p->elapsed[n] + 1 : 0;
        if (p->elapsed[n] >= allowed[n] && !p->tripped) {
            p->tripped = n + 1;
            p->normal_elapsed = 0;
            return;
        }
    }

    p->ceased = KG_MAY_CEASE && (lowest < KG_CEASE_BELOW || highest > KG_CEASE_ABOVE);
    const int normal = lowest >= KG_SERVICE_VOLTAGE_FROM && highest <= KG_SERVICE_VOLTAGE_TO
        && frequency >= KG_SERVICE_FREQUENCY_FROM && frequency <= KG_SERVICE_FREQUENCY_TO;
    p->normal_elapsed = normal ? p->normal_elapsed + 1 : 0;
    if (p->normal_elapsed > KG_NORMAL_NEEDED)
        p->tripped = 0;
}

void kg_protection_watch(kg_protection *p, kg_vector v_c, kg_real delta_omega)
{
    p->sum_abs2 += kg_abs2(v_c);
    p->sum_square = kg_plus(p->sum_square, kg_times(v_c, v_c));
    p->sum_omega += delta_omega;
    if (++p->count == KG_WINDOW) {
        judge(p, 1 + p->sum_omega / KG(p->count) / KG_OMEGA_0);
        p->count = 0;
        p->sum_abs2 = p->sum_omega = 0;
        p->sum_square = kg_make(0, 0);
    }
}
