/* One inverter's whole controller: the law, with ramps, protection, blocking and restart around it.
 *
 * Call kg_init once, and kg_step every KG_H seconds. Nothing is allocated, and nothing is global.
 * Units are SI, and voltages and currents are peak values.
 */
#ifndef KG_CONTROLLER_H
#define KG_CONTROLLER_H

#include "supervision.h" /* kg_controller and kg_command */

/* What is measured. Vectors are in the stationary frame. */
typedef struct {
    kg_vector i_l, v_c, i_g; /* the bridge current, the capacitor voltage and the line current */
    kg_real v_dc;
    kg_real p_max, p_min; /* what a PV array or battery can give, and take as a negative number */
    int connected;        /* the breaker is closed, and the DC link does not block the bridge */
} kg_sample;

/* What the bridge does from the next sample to the one after it. */
typedef struct {
    kg_vector modulation; /* its voltage over half of KG_DC_VOLTAGE, in the stationary frame */
    int running;          /* 0 blocks it */
    int halted_by;        /* 1 for momentary cessation, 2 for its law, 3 to 10 for a trip, or 0 */
    kg_vector frame;      /* exp(j theta) at this sample */
    kg_real omega, kappa_v, kappa_theta;
} kg_reply;

/* A steady state, as a simulation can start from it. */
typedef struct {
    int running;
    kg_real delta_omega;
    kg_vector bridge_voltage; /* in the stationary frame */
    kg_real curtailed;        /* W */
    const kg_real *law;       /* null, or the frame's lead over v_c and then KG_STATES numbers */
    kg_real v_filtered;       /* where |v_c| ripples, its low-passed value; otherwise 0 */
} kg_start;

/* The scenario's mode and set-point, with the bridge blocked. It starts by itself once it has
 * synchronised to a live bus, or on a dead bus if it forms a grid. */
void kg_init(kg_controller *c);

/* One sample. */
void kg_step(kg_controller *c, const kg_sample *sample, kg_reply *reply);

/* One that changes nothing. Begin each command with it. */
kg_command kg_empty_command(void);

/* The next sample is the first to feel the command. Do not let kg_step interrupt this. */
void kg_apply(kg_controller *c, const kg_command *command);

/* Put every ramp at its target. */
void kg_finish_ramps(kg_controller *c);

/* For simulations: after kg_init, settle on the sample `step`. Then give kg_step the same one. */
void kg_take_over(kg_controller *c, const kg_start *start, const kg_sample *sample, kg_count step);

#endif
