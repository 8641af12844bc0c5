/* How a solve ended. The first two are successes. */
typedef enum {
    NEWQ_MINIMUM,        /* the gradient vanishes and the Hessian is positive definite */
    NEWQ_FLAT,           /* the Hessian is singular, and nothing is lower along its flat directions */
    NEWQ_SADDLE,         /* the gradient vanishes, but there is a way down */
    NEWQ_NOT_A_ROOT,     /* a stationary point where the residual is not zero */
    NEWQ_DIVERGED,       /* the variables or the value run off, or level out into a plateau */
    NEWQ_STALLED,        /* no step lowers the value, yet the point is not stationary */
    NEWQ_NOT_FINITE,     /* the objective is not finite at the start, or an unguarded method stepped there */
    NEWQ_MAX_ITERATIONS, /* the limit on steps was reached */
    NEWQ_STOPPED,        /* by the callback or the time limit */
    NEWQ_INVALID,        /* the options make no sense, such as bounds for a method that cannot honour them */
    NEWQ_INFEASIBLE      /* the constraints' squared violations have a local minimum that is not zero */
} newq_status;

typedef enum {
    NEWQ_METHOD_SAFE, /* the default, and the only one that honours bounds or constraints */
    NEWQ_METHOD_PLAIN,
    NEWQ_METHOD_RANDOM,
    NEWQ_METHOD_BACKTRACKING,
    NEWQ_METHOD_NEWTON /* for comparison: it is drawn to saddles too */
} newq_method;

typedef struct {
    newq_method method;
    const double *lower, *upper; /* one bound for each variable, or NULL; an open side is -INFINITY or INFINITY */
    double gtol;                 /* stop once the gradient's norm is below this; negative for the method's default */
    long max_iterations;
    double time_limit; /* in seconds of wall time; INFINITY for none */
    uint64_t seed;
    /* Called at the start (nit = 0) and after each step, unless NULL. Anything but 0 stops the solve. */
    int (*callback)(const double *x, double fun, const double *gradient, long nit, void *context);
    /* Called at least once a step, and often during long ones, unless NULL. Anything but 0 stops the solve. */
    int (*is_cancelled)(void *context);
    void *context;
    /* The constants of the paper's methods: the shift is delta * h, with h = |g|^(1 + alpha), at most 1 if bounded. */
    const double *deltas;
    size_t delta_count;
    double alpha;
    int bounded;
    double armijo, factor; /* of the backtracking */
} newq_options;

typedef struct {
    newq_status status;
    int cause; /* tells apart the endings that share a status */
    double fun;
    long nit, nfev;
    double violation; /* the largest of any constraint */
} newq_result;
