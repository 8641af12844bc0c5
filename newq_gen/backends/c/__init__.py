"""The C backend: each block of loops stays a nest of loops."""
