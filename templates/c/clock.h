/* Seconds by the wall clock. Without an operating system there is none, and a time limit is invalid. */
#if __STDC_HOSTED__ && (defined(__unix__) || defined(__APPLE__) || defined(_WIN32))
#include <time.h>
#define NEWQ_HAS_CLOCK 1
static double newq_now(void)
{
#if defined(CLOCK_MONOTONIC) && !defined(_WIN32)
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#elif defined(_WIN32)
    return (double)clock() / CLOCKS_PER_SEC; /* which is wall time there */
#else
    return (double)time(NULL);
#endif
}
#else
#define NEWQ_HAS_CLOCK 0
static double newq_now(void) { return 0.0; }
#endif
