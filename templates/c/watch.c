/* A call from Python, which runs without the GIL and takes it back now and then to look for Ctrl-C. A long kernel
 * finds the watch just ahead of its workspace, and leaves by longjmp: no kernel or solver has anything to free. */
#include <setjmp.h>

#define NEWQ_WORK_HEAD 2       /* doubles, which keeps the workspace aligned */
#define NEWQ_CHECK_PERIOD 0.05 /* seconds; another thread may hold the GIL for a tenth of that */

typedef struct {
    const newq_python *python;
    void *thread;
    const volatile int *stop; /* set by another thread, unless NULL */
    double next_check;        /* 0 until it is first asked for, so that a short call never reads the clock */
    int has_raised;
    jmp_buf escape;
} newq_watch;

/* Releases the GIL. */
static void newq_begin_watch(newq_watch *watch, const newq_python *python, const volatile int *stop, double *work)
{
    memcpy(work - NEWQ_WORK_HEAD, &watch, sizeof watch);
    watch->python = python;
    watch->stop = stop;
    watch->next_check = 0.0;
    watch->has_raised = 0;
    watch->thread = python->release_gil();
}

/* Whether nobody waits for the answer any more. */
static int newq_is_abandoned(newq_watch *watch)
{
    if (!watch->has_raised && newq_now() >= watch->next_check) {
        if (watch->next_check != 0.0) {
            watch->python->take_gil(watch->thread);
            watch->has_raised = watch->python->check_signals() < 0;
            watch->python->release_gil();
        }
        watch->next_check = newq_now() + NEWQ_CHECK_PERIOD;
    }
    return watch->has_raised || (watch->stop && *watch->stop);
}
