/* Means over the last cycle, from points that divide it evenly, so that ripple does not alias. */
#ifndef KG_AVERAGES_H
#define KG_AVERAGES_H

#include "real.h"
#include "settings.h"

typedef struct {
    kg_vector current; /* id and iq of the line, A */
    kg_vector power;   /* W and var */
    kg_real voltage;   /* the peak at the capacitor, V */
    kg_real delta_omega;
} kg_values;

typedef struct {
    kg_count count; /* the number of the point that is being taken */
    kg_count due;   /* the next sample that adds to it */
    kg_values pending, mean, points[KG_POINTS];
    kg_vector pending_v_c, v_c[KG_POINTS];
} kg_averages;

/* Take the last cycle to have been like this sample. */
void kg_averages_begin(kg_averages *a, kg_count step, kg_vector v_c, kg_vector i_g, kg_real slip);
void kg_averages_take(kg_averages *a, kg_count step, kg_vector v_c, kg_vector i_g, kg_real slip);

#endif
