/* The controller's numbers: double, or float where KG_FLOAT is defined. */
#ifndef KG_REAL_H
#define KG_REAL_H

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "fast-math removes the check that blocks the bridge on NaN; compile without it"
#endif

#ifdef KG_FLOAT
typedef float kg_real;
#define KG_MATH(name) name##f
#define KG_TINY(value) ((value) < 0 ? -1.2e-38f : 1.2e-38f)
#else
typedef double kg_real;
#define KG_MATH(name) name
#define KG_TINY(value) (value)
#endif

/* A constant in that type, so that no sum is done in double on the way. KG_TINY is for one that
 * float would round to 0, such as a guard against a division by zero. */
#define KG(value) ((kg_real)(value))

#define kg_abs KG_MATH(fabs)
#define kg_atan2 KG_MATH(atan2)
#define kg_ceil KG_MATH(ceil)
#define kg_cos KG_MATH(cos)
#define kg_exp KG_MATH(exp)
#define kg_log KG_MATH(log)
#define kg_pow KG_MATH(pow)
#define kg_rint KG_MATH(rint)
#define kg_sin KG_MATH(sin)
#define kg_sqrt KG_MATH(sqrt)
#define kg_tanh KG_MATH(tanh)

/* A number of samples. */
typedef long long kg_count;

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

static inline kg_vector kg_plus(kg_vector a, kg_vector b)
{
    return kg_make(a.re + b.re, a.im + b.im);
}

static inline kg_vector kg_times(kg_vector a, kg_vector b)
{
    return kg_make(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

static inline kg_vector kg_scale(kg_real k, kg_vector z)
{
    return kg_make(k * z.re, k * z.im);
}

static inline kg_vector kg_conjugate(kg_vector z)
{
    return kg_make(z.re, -z.im);
}

/* The square of the magnitude. */
static inline kg_real kg_abs2(kg_vector z)
{
    return z.re * z.re + z.im * z.im;
}

#endif
