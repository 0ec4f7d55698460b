#include "agent_frames.h"

#include <stdint.h>
#include <string.h>

/* Places, in words of 8 bytes. */
enum { COUNT = 1, FIRST_SLOT = 2 };
enum { I_L = 0, V_C = 2, I_G = 4, P_MAX = 6, P_MIN, SOC, CONNECTED, SAMPLE_WORDS };
enum { MODULATION = 0, FRAME = 2, OMEGA = 4, KAPPA_V, KAPPA_THETA, RUNNING, REPLY_WORDS };
enum { FIRST_DC_VOLTAGE = FIRST_SLOT + 2 * SAMPLE_WORDS };

/* Protocol 2, and one inverter. The byte after these is the rest flag. */
static const unsigned char header[7] = {'K', 'G', 'F', '2', 1, 0, 0};

static uint64_t word(const unsigned char *frame, int place)
{
    uint64_t value = 0;
    for (int n = 0; n < 8; n++)
        value |= (uint64_t)frame[8 * place + n] << 8 * n;
    return value;
}

static double number(const unsigned char *frame, int place)
{
    const uint64_t bits = word(frame, place);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static kg_vector vector(const unsigned char *frame, int place)
{
    return kg_make(KG(number(frame, place)), KG(number(frame, place + 1)));
}

static void put_word(unsigned char *frame, int place, uint64_t value)
{
    for (int n = 0; n < 8; n++)
        frame[8 * place + n] = (unsigned char)(value >> 8 * n);
}

static void put_number(unsigned char *frame, int place, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    put_word(frame, place, bits);
}

static void put_vector(unsigned char *frame, int place, kg_vector value)
{
    put_number(frame, place, value.re);
    put_number(frame, place + 1, value.im);
}

kg_count frame_count(const unsigned char *in)
{
    return memcmp(in, header, sizeof header) ? -1 : (kg_count)word(in, COUNT);
}

int frame_rests(const unsigned char *in)
{
    return in[sizeof header];
}

kg_sample frame_sample(const unsigned char *in, kg_count step)
{
    const int slot = (int)(step % 2), first = FIRST_SLOT + slot * SAMPLE_WORDS;
    kg_sample sample;
    sample.i_l = vector(in, first + I_L);
    sample.v_c = vector(in, first + V_C);
    sample.i_g = vector(in, first + I_G);
    sample.v_dc = KG(number(in, FIRST_DC_VOLTAGE + slot));
    sample.p_max = KG(number(in, first + P_MAX));
    sample.p_min = KG(number(in, first + P_MIN));
    sample.connected = word(in, first + CONNECTED) != 0;
    return sample;
}

double frame_soc(const unsigned char *in, kg_count step)
{
    return number(in, FIRST_SLOT + (int)(step % 2) * SAMPLE_WORDS + SOC);
}

void frame_put_reply(unsigned char *out, kg_count step, const kg_reply *reply)
{
    const int first = FIRST_SLOT + (int)(step % 2) * REPLY_WORDS;
    put_vector(out, first + MODULATION, reply->modulation);
    put_vector(out, first + FRAME, reply->frame);
    put_number(out, first + OMEGA, reply->omega);
    put_number(out, first + KAPPA_V, reply->kappa_v);
    put_number(out, first + KAPPA_THETA, reply->kappa_theta);
    put_word(out, first + RUNNING, reply->running ? 1 : -reply->halted_by);
}

void frame_put_count(unsigned char *out, kg_count count)
{
    memcpy(out, header, sizeof header);
    out[sizeof header] = 0;
    put_word(out, COUNT, (uint64_t)count);
}
