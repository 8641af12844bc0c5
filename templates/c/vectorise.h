/* GCC vectorises the formula's loops only at -O3. This holds until the end of the kernels. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#pragma GCC push_options
#pragma GCC optimize("O3")
#endif
