/* The next `count` doubles of a workspace. */
static inline double *newq_take(double **work, int64_t count)
{
    *work += count;
    return *work - count;
}

static inline void newq_copy(int64_t count, const double *from, double *to)
{
    if (from != to) memcpy(to, from, (size_t)count * sizeof *to);
}

static inline bool newq_is_finite(double a) { return fabs(a) <= DBL_MAX; }

static inline bool newq_is_infinite(double a) { return fabs(a) > DBL_MAX; }

static inline bool newq_is_nan(double a) { return a != a; }

/* As Python's max: a NaN in b is passed over. */
static inline double newq_max(double a, double b) { return b > a ? b : a; }

static inline double newq_min(double a, double b) { return b < a ? b : a; }

/* As NumPy's maximum: a NaN on either side is the result. */
static inline double newq_maximum(double a, double b) { return a != a ? a : a > b ? a : b; }

static inline double newq_minimum(double a, double b) { return a != a ? a : a < b ? a : b; }

static inline double newq_clip(double a, double low, double high) { return newq_minimum(newq_maximum(a, low), high); }

static inline int64_t newq_whole_max(int64_t a, int64_t b) { return b > a ? b : a; }

static inline int64_t newq_whole_min(int64_t a, int64_t b) { return b < a ? b : a; }

/* As Python's //, which rounds down. */
static inline int64_t newq_quotient(int64_t a, int64_t b) { return a / b - (a % b != 0 && (a < 0) != (b < 0)); }

static inline int64_t newq_remainder(int64_t a, int64_t b) { return a - b * newq_quotient(a, b); }

/* The place of the first NaN, or else of the first of the largest entries. */
static int64_t newq_argmax(int64_t n, const double *a)
{
    int64_t place = 0;
    for (int64_t i = 1; i < n; i++)
        if (a[place] == a[place] && !(a[i] <= a[place])) place = i;
    return place;
}

/* Smith's division, as NumPy does it. */
static newq_complex newq_divide(newq_complex top, newq_complex bottom)
{
    const double a = creal(top), b = cimag(top), c = creal(bottom), d = cimag(bottom);
    if (c == 0.0 && d == 0.0) return newq_complex_of(a / fabs(c), b / fabs(c));
    if (fabs(c) >= fabs(d)) {
        const double ratio = d / c, scale = 1.0 / (c + d * ratio);
        return newq_complex_of((a + b * ratio) * scale, (b - a * ratio) * scale);
    }
    const double ratio = c / d, scale = 1.0 / (d + c * ratio);
    return newq_complex_of((a * ratio + b) * scale, (b * ratio - a) * scale);
}
