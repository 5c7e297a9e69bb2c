"""Many runs and what they show: comparisons, tuning and their reports."""
