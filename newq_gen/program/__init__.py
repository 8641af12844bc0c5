"""From a formula to stages of loops, with their derivatives and rounding bounds. It knows no backend."""
