#if defined(__STRICT_ANSI__) && defined(__unix__) && !defined(_POSIX_C_SOURCE) && !defined(__cplusplus)
#define _POSIX_C_SOURCE 199309L /* for clock_gettime */
#endif
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || defined(__FAST_MATH__) || defined(_M_FP_FAST) || \
    defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__)
#error "NaN, infinity and the order of operations carry meaning here: build without -ffast-math, its parts or -Ofast."
#endif
typedef char newq_needs_64_bit_constants[sizeof 1.0 == 8 ? 1 : -1]; /* so no -fsingle-precision-constant */

#if defined(__cplusplus) && !defined(restrict)
#define restrict __restrict
#endif
