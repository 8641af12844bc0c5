/* |g|^2 with its gradient and Hessian in (Re z, Im z), from g, g' and g'' as three (real, imaginary) pairs. */
static double newq_squared_modulus(const double *g, double *gradient, double *hessian)
{
    const double square = g[2] * g[2] + g[3] * g[3];
    const double s_real = g[0] * g[4] + g[1] * g[5], s_imag = g[0] * g[5] - g[1] * g[4];
    gradient[0] = 2.0 * (g[0] * g[2] + g[1] * g[3]);
    gradient[1] = -2.0 * (g[0] * g[3] - g[1] * g[2]);
    hessian[0] = 2.0 * (square + s_real);
    hessian[1] = hessian[2] = -2.0 * s_imag;
    hessian[3] = 2.0 * (square - s_real);
    return g[0] * g[0] + g[1] * g[1];
}
