/* Long loops take so many passes at a time, in short loops that vectorise. A sum is kept in as many lanes, so it does
 * not depend on the width of the processor's vectors. */
#define NEWQ_TILE TILE_LENGTH

/* No pass of the loop that follows reads what another writes. */
#if defined(__clang__)
#define NEWQ_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#pragma clang diagnostic ignored "-Wpass-failed"
#elif defined(__GNUC__)
#define NEWQ_INDEPENDENT _Pragma("GCC ivdep")
#else
#define NEWQ_INDEPENDENT
#endif

static NEWQ_NOINLINE double newq_sum_of_lanes(const double *lanes)
{
    double sums[8] = {0};
    for (int first = 0; first < NEWQ_TILE; first += 8)
        for (int k = 0; k < 8; k++)
            sums[k] += lanes[first + k];
    return ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}
