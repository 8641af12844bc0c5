"""Each backend's derivatives against differences of the formula itself, taken in high precision."""
