"""What users write: problems, formula strings, problem files and tables."""
