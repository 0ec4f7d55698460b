/* The frames that carry one inverter's samples and replies. Sample k has slot k % 2. */
#ifndef AGENT_FRAMES_H
#define AGENT_FRAMES_H

#include "controller.h"

enum { FRAME_IN_SIZE = 16 + 2 * 80 + 2 * 8, FRAME_OUT_SIZE = 16 + 2 * 64 };

/* How many samples the plant has written, or -1 for a wrong header. */
kg_count frame_count(const unsigned char *in);
/* Whether the plant pauses before its next frame, so that the agent may sleep. */
int frame_rests(const unsigned char *in);
kg_sample frame_sample(const unsigned char *in, kg_count step);
double frame_soc(const unsigned char *in, kg_count step);

void frame_put_reply(unsigned char *out, kg_count step, const kg_reply *reply);
void frame_put_count(unsigned char *out, kg_count count);

#endif
