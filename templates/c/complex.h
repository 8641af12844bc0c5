#ifdef __cplusplus
/* C++ has no complex numbers of C's kind, but GCC and Clang provide them there too. */
#ifdef __clang__
#pragma clang diagnostic ignored "-Wc99-extensions"
#endif
#define complex _Complex
#define I newq_complex_of(0.0, 1.0)
#define cabs __builtin_cabs
#define carg __builtin_carg
#define cimag __builtin_cimag
#define conj __builtin_conj
#define creal __builtin_creal
#define cexp __builtin_cexp
#define clog __builtin_clog
#define cpow __builtin_cpow
#define csqrt __builtin_csqrt
#define csin __builtin_csin
#define ccos __builtin_ccos
#define ctan __builtin_ctan
#define casin __builtin_casin
#define cacos __builtin_cacos
#define catan __builtin_catan
#define csinh __builtin_csinh
#define ccosh __builtin_ccosh
#define ctanh __builtin_ctanh
#define casinh __builtin_casinh
#define cacosh __builtin_cacosh
#define catanh __builtin_catanh
#else
#include <complex.h>
#endif

typedef double complex newq_complex;

static inline newq_complex newq_complex_of(double real, double imaginary)
{
    const double parts[2] = {real, imaginary};
    newq_complex number;
    memcpy(&number, parts, sizeof number);
    return number;
}
