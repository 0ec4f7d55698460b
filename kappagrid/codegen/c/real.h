/* The controller's numbers: double, or float where KG_FLOAT is defined or double has 32 bits. */
#ifndef KG_REAL_H
#define KG_REAL_H

#include <float.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "fast-math removes the check that blocks the bridge on NaN; compile without it"
#endif

#if defined(KG_FLOAT) || DBL_MANT_DIG < 53
#define KG_32_BITS
typedef float kg_real;
#define KG_MATH(name) name##f
#define KG_EITHER(wide, narrow) KG(narrow)
#else
typedef double kg_real;
#define KG_MATH(name) name
#define KG_EITHER(wide, narrow) (wide)
#endif

/* A constant in that type, so that no sum is done in double on the way. KG_EITHER is for one that
 * float would round to 0 or to infinity, such as a guard against a division by zero. */
#define KG(value) ((kg_real)(value))

#define kg_abs KG_MATH(fabs)
#define kg_atan2 KG_MATH(atan2)
#define kg_cos KG_MATH(cos)
#define kg_exp KG_MATH(exp)
#define kg_log KG_MATH(log)
#define kg_pow KG_MATH(pow)
#define kg_sin KG_MATH(sin)
#define kg_sqrt KG_MATH(sqrt)
#define kg_tanh KG_MATH(tanh)

/* A number of samples. C99 gives it 64 bits or more, and no count passes through a kg_real. */
typedef long long kg_count;
#define kg_floor(x) ((kg_count)KG_MATH(floor)(x))

/* An amplitude-invariant space vector: alpha and beta, or d and q in the law's own frame. */
typedef struct {
    kg_real re, im;
} kg_vector;

static inline kg_vector kg_make(kg_real re, kg_real im)
{
    kg_vector z;
    z.re = re;
    z.im = im;
    return z;
}

/* The square of the magnitude. */
static inline kg_real kg_abs2(kg_vector z)
{
    return z.re * z.re + z.im * z.im;
}

#endif
