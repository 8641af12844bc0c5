"""Functions, Hessians and bounds in the forms that SciPy's methods take."""
