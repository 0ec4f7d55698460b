/* IEEE 1547-2018 ride-through and trips, judged every half cycle on the worst phase. */
#ifndef KG_PROTECTION_H
#define KG_PROTECTION_H

#include "real.h"
#include "settings.h"

typedef struct {
    int ceased;  /* it has ceased to energise, without a trip */
    int tripped; /* 0, or 1 to 8 for ov1, ov2, uv1, uv2, of1, of2, uf1 and uf2 */
    kg_count count;
    kg_real sum_abs2, sum_omega;
    kg_vector sum_square;
    kg_count elapsed[KG_ELEMENTS], normal_elapsed; /* in half cycles */
} kg_protection;

void kg_protection_watch(kg_protection *p, kg_vector v_c, kg_real delta_omega);

#endif
