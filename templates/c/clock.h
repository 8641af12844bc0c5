/* Seconds by the wall clock. Without an operating system there is none, and a time limit is invalid. */
#if __STDC_HOSTED__ && (defined(__unix__) || defined(__APPLE__) || defined(_WIN32))
#include <time.h>
#if !defined(CLOCK_MONOTONIC) && !defined(_WIN32) /* hidden by the feature macros of whoever includes this file */
#include <sys/time.h>
#endif
#define NEWQ_HAS_CLOCK 1
static double newq_now(void)
{
#if defined(_WIN32)
    return (double)clock() / CLOCKS_PER_SEC; /* which is wall time there */
#elif defined(CLOCK_MONOTONIC)
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#else
    struct timeval now;
    gettimeofday(&now, NULL);
    return (double)now.tv_sec + 1e-6 * (double)now.tv_usec;
#endif
}
#else
#define NEWQ_HAS_CLOCK 0
static double newq_now(void) { return 0.0; }
#endif
