"""From a scenario to the arrays that the kernel steps, and to their factorised matrix."""
