/* 1.5 * 2^52. A sum with this is rounded to a whole number, which its lowest bits then hold. */
#define NEWQ_ROUNDER 6755399441055744.0

/* log(2) in two parts, so that the first times any exponent is exact. */
#define NEWQ_LOG2_HEAD 0.6931471803691238

#define NEWQ_LOG2_TAIL 1.9082149292705877e-10

/* The plain functions have no branch, call or table, so they vectorise. Each serves a range of arguments.
 * Here x = k log(2) + head - tail, and the result is exp(head - tail) - 1 - head, by Taylor's series. */
static NEWQ_INLINE double newq_exp_remainder(double head, double k)
{
    const double tail = k * NEWQ_LOG2_TAIL, r = head - tail, r2 = r * r, r4 = r2 * r2;
    const double first = 1.0 / 2 + r * (1.0 / 6) + r2 * (1.0 / 24 + r * (1.0 / 120));
    const double second = 1.0 / 720 + r * (1.0 / 5040) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    const double third = 1.0 / 3628800 + r * (1.0 / 39916800) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    return r2 * (first + r4 * (second + r4 * third)) - tail;
}

/* For any x. 2^k is taken in two factors, so that it can overflow or be subnormal. */
static NEWQ_INLINE double newq_plain_exp(double x)
{
    const double within = newq_pick(fabs(x) > 746, copysign(746, x), x), biased = NEWQ_ROUNDER + 2 * 1023;
    const double shifted = within * 1.4426950408889634 + biased, k = shifted - biased;
    const double head = within - k * NEWQ_LOG2_HEAD, mantissa = 1 + (head + newq_exp_remainder(head, k));
    const uint64_t both = newq_bits(shifted), half = both >> 1;
    return mantissa * newq_from_bits(half << 52) * newq_from_bits((both - half) << 52);
}

/* Up to here, an exponential and its reciprocal are normal numbers. */
#define NEWQ_LARGEST_EXPONENT 708

static NEWQ_INLINE double newq_plain_expm1(double x)
{
    const double within = newq_pick(x < -40, -40, x), biased = NEWQ_ROUNDER + 1023;
    const double shifted = within * 1.4426950408889634 + biased, k = shifted - biased;
    const double head = within - k * NEWQ_LOG2_HEAD, power = newq_from_bits(newq_bits(shifted) << 52);
    const double whole = power - 1, rough = whole + power * head, lost = (whole - rough) + power * head;
    return copysign(rough + ((lost + ((power - whole) - 1)) + power * newq_exp_remainder(head, k)), x);
}

static NEWQ_INLINE double newq_plain_cosh(double x)
{
    const double grown = newq_plain_exp(fabs(x));
    return 0.5 * grown + 0.5 / grown;
}

static NEWQ_INLINE double newq_plain_sinh(double x)
{
    const double excess = newq_plain_expm1(fabs(x));
    return copysign(0.5 * (excess + excess / (excess + 1)), x);
}

/* For any x. */
static NEWQ_INLINE double newq_plain_tanh(double x)
{
    const double excess = newq_plain_expm1(newq_pick(fabs(x) > 20, 40, 2 * fabs(x)));
    return copysign(excess / (excess + 2), x);
}

/* Whether x is anything but a positive normal number. */
static NEWQ_INLINE int newq_is_abnormal(double x)
{
    return !(x >= DBL_MIN) | (x > DBL_MAX);
}

/* log(x) + nudge, for a positive normal x and a nudge of the size of a rounding error. With x = 2^k (1 + f) and 1 + f
 * within a factor of sqrt(2) of 1, log(1 + f) = 2 atanh(s) for s = f / (2 + f), whose series is summed around f. */
static NEWQ_INLINE double newq_nudged_log(double x, double nudge)
{
    const uint64_t lowest = newq_bits(0.7071067811865476), moved = newq_bits(x) + (newq_bits(1) - lowest);
    const double k = newq_from_bits(newq_bits(NEWQ_ROUNDER) | moved >> 52) - (NEWQ_ROUNDER + 1023);
    const double f = newq_from_bits((moved & UINT64_MAX >> 12) + lowest) - 1, half = 0.5 * f * f;
    const double s = f / (2 + f), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    const double first = 2.0 / 3 + s2 * (2.0 / 5) + s4 * (2.0 / 7 + s2 * (2.0 / 9));
    const double second = 2.0 / 11 + s2 * (2.0 / 13) + s4 * (2.0 / 15 + s2 * (2.0 / 17));
    const double series = s2 * (first + s8 * (second + s8 * (2.0 / 19 + s2 * (2.0 / 21))));
    return k * NEWQ_LOG2_HEAD + (f - (half - (s * (half + series) + (k * NEWQ_LOG2_TAIL + nudge))));
}

static NEWQ_INLINE double newq_plain_log(double x)
{
    return newq_nudged_log(x, 0);
}

static NEWQ_INLINE double newq_plain_log1p(double x)
{
    const double sum = 1 + x;
    return copysign(newq_nudged_log(sum, (x - (sum - 1)) / sum), x);
}

/* For a positive normal x, whose bits, read as a number, are its base-2 logarithm to within 0.09 (Mitchell, 1962).
 * Infinity and NaN are passed on. */
static NEWQ_INLINE double newq_rough_log(double x)
{
    const double rough = newq_from_bits(newq_bits(4096.0) | newq_bits(x) >> 12) - (4096.0 + 1023);
    return newq_pick(x <= DBL_MAX, rough * 0.6931471805599453, x);
}

/* Up to here, the number of quarter turns in an angle has 20 bits. */
#define NEWQ_LARGEST_ANGLE 1.5e6

/* sin(x + quarters * pi/2). As Cody and Waite do, it takes off pi/2 in parts of 33 bits, whose multiples are exact. */
static NEWQ_INLINE double newq_quarter_sin(double x, uint64_t quarters)
{
    const double size = fabs(x), shifted = size * 0.6366197723675814 + NEWQ_ROUNDER, k = shifted - NEWQ_ROUNDER;
    const double parts[] = {1.5707963267341256, 6.077100506303966e-11, 2.0222662487111665e-21, 8.4784276603689e-32};
    const double first = size - k * parts[0], second = first - k * parts[1], r = second - k * parts[2];
    const double lost = ((first - second) - k * parts[1]) + ((second - r) - k * parts[2]);
    const double tail = lost - k * parts[3], r2 = r * r, r4 = r2 * r2, r8 = r4 * r4;
    const double odd = 1.0 / 120 - r2 * (1.0 / 5040) + r4 * (1.0 / 362880 - r2 * (1.0 / 39916800)) +
                       r8 * (1.0 / 6227020800 - r2 * (1.0 / 1307674368000) + r4 * (1.0 / 355687428096000));
    const double even = 1.0 / 24 - r2 * (1.0 / 720) + r4 * (1.0 / 40320 - r2 * (1.0 / 3628800)) +
                        r8 * (1.0 / 479001600 - r2 * (1.0 / 87178291200) + r4 * (1.0 / 20922789888000));
    const double half = 0.5 * r2, rough = 1 - half;
    const double sine = r - (r * r2 * (1.0 / 6 - r2 * odd) - tail * rough);
    const double cosine = rough + (((1 - rough) - half) + (r4 * even - r * tail));
    const uint64_t turn = newq_bits(shifted) + quarters, sign = (turn << 62) ^ (quarters ? 0 : newq_bits(x));
    return newq_from_bits(newq_bits(newq_pick(turn & 1, cosine, sine)) ^ (sign & newq_bits(-0.0)));
}

static NEWQ_INLINE double newq_plain_sin(double x)
{
    return newq_quarter_sin(x, 0);
}

static NEWQ_INLINE double newq_plain_cos(double x)
{
    return newq_quarter_sin(x, 1);
}

/* Counts the angles that the plain functions do not serve. */
static NEWQ_INLINE double newq_counted_angle(double x, int64_t *misses)
{
    *misses += fabs(x) > NEWQ_LARGEST_ANGLE;
    return x;
}

/* Fills a tile up to a multiple of 8 numbers, so that a loop over it needs no scalar remainder. */
static inline int64_t newq_pad(double *tile, int64_t count)
{
    const int64_t padded = (count + 7) & ~7;
    for (int64_t k = count; k < padded; k++)
        tile[k] = 1;
    return padded;
}
